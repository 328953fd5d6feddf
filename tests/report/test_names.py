"""Asset names stay text, wherever they are shown."""

import csv
import io
from xml.etree import ElementTree

import matplotlib
import pytest

from mcesr_bt.report import plot_values, plot_weights
from tests.markets import random_prices
from tests.report.reading import NAMES, Html, axes, cli

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    prices = random_prices(6, 60, seed=2, freq="W-FRI", drift=0.004).set_axis(NAMES, axis=1)
    prices.iloc[10:] *= 3  # so that a warning names each
    prices.to_csv(folder / "p.csv", index_label="date")
    flags = ["--lookback", 20, "--strategy", "equal", "--report", folder / "out.html"]
    cli("backtest", folder / "p.csv", *flags, "--out", folder / "out")
    return folder


def test_in_the_page_and_its_charts(folder):
    page = Html(folder / "out.html")
    assert "b" not in page.tags
    assert ["6 assets", ", ".join(NAMES)] in page.rows
    assert all(f"{name} moved" in page.text for name in NAMES)
    assert set(NAMES) <= set(page.chart("Equal"))
    assert set(NAMES) <= set(page.chart("Efficient frontier"))


def test_in_csv(folder):
    def rows(file):
        return list(csv.reader((folder / "out" / file).read_text(encoding="utf-8").splitlines()))

    guarded = [name.replace("=", "'=") for name in NAMES]
    assert rows("weights.csv")[0] == ["strategy", "date", *guarded]
    assert {row[2] for row in rows("trades.csv")[1:]} == set(guarded)


def test_in_the_terminal(folder):
    printed = cli("weights", folder / "p.csv", "--lookback", 20, "--strategy", "equal").stdout
    assert set(NAMES) <= {line.split()[0] for line in printed.splitlines() if line.strip()}


def test_as_rows_of_weights_and_as_names_of_accounts():
    table = random_prices(12, 5).set_axis([*NAMES, r"\$x$", "a\x07b", *"WXYZ"], axis=1)
    for ax in (plot_weights(table / 100, ax=axes()), plot_values(dict(table.items()), ax=axes())):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg := io.BytesIO(), format="svg")
        texts = ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")
        assert {*NAMES, r"\$x$", "a b"} <= {text.text for text in texts}

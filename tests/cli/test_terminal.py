"""Names from files neither steer a terminal nor crash an output that lacks their letters."""

import re

import pytest
from click.testing import CliRunner

from mcesr_bt import DataError, read_prices
from mcesr_bt.cli import main
from tests.markets import random_prices

NAMES = ["\x1b[31mArlo", "\x1b]0;title\x07Brix", "トヨタ\x9b"]
RUN = "p.csv --strategy gmv --frequency daily --lookback 10"


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = random_prices(3, 30).set_axis(NAMES, axis=1)
    prices.iloc[:3, 0] = None
    prices.iloc[5, 0] *= 2  # for a warning that names it
    prices.to_csv("p.csv", index_label="Date")
    (tmp_path / "held.csv").write_text(f"asset,shares\n{NAMES[0]},5\n")
    return prices


@pytest.mark.parametrize("charset", ["cp1252", "ascii"])
@pytest.mark.parametrize(
    ("lines", "status"),
    [
        (["prices p.csv"], 0),
        (["prices p.csv --assets nope"], 2),
        (["account p.csv \x1b[31mArlo"], 2),
        ([f"weights {RUN}"], 0),
        ([f"orders {RUN} --holdings held.csv --cash 9000"], 0),
        ([f"live {RUN} --account a.db --as-of LAST", "account a.db"], 0),
    ],
)
def test_commands_print_names_safely(file, charset, lines, status):
    for line in lines:
        args = line.replace("LAST", f"{file.index[-1]:%Y-%m-%d}").split()
        result = CliRunner(charset).invoke(main, args, color=True, catch_exceptions=False)
        printed = result.stdout_bytes + result.stderr_bytes
        assert result.exit_code == status, printed
        assert b"\\x1b" in printed and not re.search(b"[\x1b\x07]|\xc2\x9b", printed)


def test_the_library_keeps_the_names_but_logs_and_raises_them_spelled_out(caplog):
    assert list(read_prices("p.csv", drop_spikes=True)) == NAMES
    with pytest.raises(DataError) as caught:
        read_prices("p.csv", assets="nope")
    for text in (" ".join(caplog.messages), str(caught.value)):
        assert "\\x1b[31mArlo" in text and "\x1b" not in text

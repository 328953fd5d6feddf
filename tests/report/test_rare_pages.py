import os
import tempfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from mcesr_bt import InputError, backtest
from mcesr_bt.report import plot_weights, write_report
from mcesr_bt.report.charts.style import as_dates
from tests.markets import rule


def page_of(result, folder):
    return " ".join(write_report(result, folder / "r.html").read_text(encoding="utf-8").split())


def test_a_run_of_one_date_with_tables_for_settings(weekly, tmp_path):
    spells = pd.DataFrame({"asset": list("ABC"), "start": weekly.index[0], "end": None})
    rates = pd.Series(0.01, weekly.index[[0, -1]])
    params = {"universe": spells, "rates": rates, "target_volatility": 0.01, "lookback": 40}
    result = backtest(weekly, "mcesr", start=weekly.index[-1], **params)
    page, invested = page_of(result, tmp_path), result.rebalances[result.start]["invested"]
    assert f"it holds {invested:.0%} of that portfolio" in page
    for words in ("only one date", "a table, 3 rows", "a series, 2019-01-04 to 2021-11-12"):
        assert words in page


def test_a_chart_of_no_holdings_says_so(weekly):
    axes = plot_weights(backtest(weekly, rule({})))
    assert [text.get_text() for text in axes.texts] == ["Nothing was held."]


def test_a_folder_that_cannot_be_written_to_is_refused_first(results, tmp_path, monkeypatch):
    def refuse(dir):
        raise PermissionError(13, os.strerror(13))

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(InputError, match="Permission denied"):
        write_report(results, tmp_path / "r.html")


@pytest.mark.filterwarnings("error")
def test_a_date_axis_of_any_length_has_ticks_and_no_warning():
    axes, first = Figure().subplots(), pd.Timestamp("2019-01-04")
    axes.plot([first, first + pd.Timedelta(days=9000)], [0, 1])
    as_dates(axes)
    for days in np.geomspace(1, 30_000, 150).round():
        axes.set_xlim(first, first + pd.Timedelta(days=days))
        low, high = axes.get_xlim()
        assert 2 <= sum(low <= tick <= high for tick in axes.get_xticks()) <= 7, days

"""Returns and split factors beside a plain price, with CRSP's conventions."""

import numpy as np
import pandas as pd
import pytest

from mcesr_bt.data import read_prices
from mcesr_bt.errors import DataError

DAYS = ["2020-01-31", "2020-02-28", "2020-03-31", "2020-04-30"]
NAN = np.nan


@pytest.fixture
def stock(save):
    """The prices of stock 1, whose cells are given, beside a stock that has every date."""

    def stock(header, *rows, **options):
        lines = [f"1,{day},{row}" for day, row in zip(DAYS, rows, strict=False) if row]
        other = ",".join("0.5" if name != "DLRET" else "" for name in header.split(","))
        lines += [f"2,{day},{other}" for day in DAYS]
        text = "\n".join([f"PERMNO,date,{header}", *lines, ""])
        return read_prices(save(text), **options)["1"].loc[DAYS[0] :].tolist()

    return stock


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("PRC,RET", ["80,C", "-88,0.1", "44,0", "22,-0.5"], [100, 110, 110, 55]),
        ("MthPrc,MthRetx,MthRet", ["8,,", "4,0,0.1"], [100, 110, NAN, NAN]),
        ("RET", ["B", "-66", "0.1", "0.1"], [NAN, 100, 110, 121]),
        # After a month with no price, the return runs from the last one.
        ("PRC,RET", ["80,C", "88,0.1", ",-99", "44,-0.5"], [100, 110, NAN, 55]),
        ("PRC,RET", ["80,C", "", "88,0.1", "0,-88.0"], [100, NAN, 110, NAN]),
        # A price with no return breaks the history.
        ("PRC,RET", ["80,C", "88,0.1", "10,-66", "11,0.1"], [NAN, NAN, 100, 110]),
        ("PRC,RET,DLRET", ["80,C,", "88,0.1,", ",,-0.3"], [100, 110, 77, NAN]),
        ("PRC,RET,DLRET", ["80,C,A", "88,0.1,-0.5"], [100, 55, NAN, NAN]),
        ("PRC,RET,DLRET", ["80,C,", "88,0.1,-55"], [100, 110, NAN, NAN]),
        ("PRC,RET,DLRET", ["80,C,", ",-77,-1"], [100, 0.01, NAN, NAN]),
        ("PRC,CFACPR", ["80,2", "-88,2", "44,1", "45,0"], [40, 44, 44, NAN]),
    ],
)
def test_crsp(stock, header, rows, expected):
    assert stock(header, *rows) == pytest.approx(expected, nan_ok=True)


def test_the_plain_price_can_be_asked_for(stock):
    assert stock("PRC,RET", "80,C", "-44,0.1", price_column="PRC")[:2] == [80, 44]


def test_a_reused_ticker_joins_no_companies(read):
    text = f"TICKER,permno,date,prc\nX,1.0,{DAYS[0]},5.5\nX,2.0,{DAYS[1]},70.5\n"
    assert read(text) == {"1": {DAYS[0]: 5.5}, "2": {DAYS[1]: 70.5}}
    with pytest.raises(DataError, match="line 3: X names more than one permno"):
        read(text, ticker_column="TICKER")


TRUE = pd.Series(
    100 * np.cumprod([1, *np.random.default_rng(0).normal(1, 0.04, 29)]),
    pd.bdate_range("2021-01-04", periods=30, name="Date"),
)
FORMS = [lambda r: r, lambda r: 100 * r, np.log1p]


@pytest.mark.parametrize("form", FORMS)
def test_returns_are_used_where_the_price_misses_a_split(save, form):
    close = TRUE / np.where(np.arange(30) < 20, 1, 2)
    table = pd.DataFrame({"Close": close, "Return": form(TRUE.pct_change())})
    other = save(TRUE.rename("Close").to_csv(), "B.csv")
    prices = read_prices([save(table[::-1].to_csv(), "A.csv"), other])
    np.testing.assert_allclose(prices, np.column_stack([TRUE, TRUE]))


@pytest.mark.parametrize("form", [*FORMS, lambda r: r.shift(-1), lambda r: r.round(3)])
def test_returns_that_add_nothing_leave_the_price(save, form):
    table = pd.DataFrame({"Close": TRUE / 3, "Return": form(TRUE.pct_change())})
    np.testing.assert_allclose(read_prices(save(table.to_csv()))["file"], TRUE / 3)


def test_a_loss_of_over_everything_must_be_in_percent(stock):
    with pytest.raises(DataError, match=r"line 3: .*loss of over 100%.*--returns-unit percent"):
        stock("RET", "C", "-25")
    assert stock("RET", "C", "-25", returns_unit="percent")[:2] == [100, 75]


def test_returns_without_dividends_are_warned_of(stock, caplog):
    assert stock("RETX", "C", "0.25")[:2] == [100, 125]
    assert "RETX leaves out dividends" in caplog.text


def test_unreadable_returns_leave_the_price(read):
    text = f"Date,Close,Return\n{DAYS[0]},8,first\n{DAYS[1]},10,0.25\n{DAYS[2]},5,-0.5\n"
    assert list(read(text)["file"].values()) == [8, 10, 5]

import numpy as np
import pandas as pd
import pytest

from mcesr_bt.data import read_prices
from mcesr_bt.errors import DataError, InputError

TITLE = "This file was created using the 202001 CRSP database.\n\n  Returns -- Monthly\n"
FRENCH = f"""{TITLE},Food ,Toys ,Mines
201910,   1.50, -99.99,   2.00
201911,  -2.00,   4.00,   -999
201912,   0.25,  -1.00,   3.00
202001,   1.00,   2.00,   5.00

  Equal Weighted Returns -- Monthly
,Food ,Toys ,Mines
201910,   9.00,   9.00,   9.00
202002,   9.00,   9.00,   9.00

Copyright 2020
"""


def percent_changes(prices):
    return 100 * (prices / prices.shift() - 1)


@pytest.mark.parametrize("text", [FRENCH, FRENCH.replace("\n,", "\nX1,").replace("\n", "\r\r\n")])
def test_french_first_table_comes_back_as_its_returns(save, text):
    prices = read_prices(save(text))
    assert list(prices.index) == list(
        pd.date_range("2019-10-01", "2020-02-01", freq="MS").shift(-1, "D")
    )
    assert list(prices) == ["Food", "Toys", "Mines"]
    np.testing.assert_allclose(percent_changes(prices["Food"]), [np.nan, 1.5, -2, 0.25, 1])
    np.testing.assert_allclose(prices["Toys"], [np.nan, 100, 104, 102.96, 105.0192])


@pytest.mark.parametrize(
    "rest",
    [
        "\n Equal Weighted Returns -- Monthly\n,A\n202001,9.00\n",
        "\nCopyright 2020 Kenneth R. French\n",
    ],
)
def test_french_without_the_preamble(read, rest):
    assert read(f",A\n202001,1.50\n{rest}") == {
        "A": pytest.approx({"2019-12-31": 100, "2020-01-31": 101.5})
    }


def test_french_factors_are_known_by_name_unless_rescaled(read):
    assert read(",Mkt-RF\n202001,-2.00\n")["Mkt-RF"]["2020-01-31"] == 98
    assert read(",Mkt-RF\n202001,0.02\n", returns_unit="decimal")["Mkt-RF"]["2020-01-31"] == 102


def test_a_missing_return_makes_no_false_one(save, caplog):
    path = save(FRENCH)
    np.testing.assert_allclose(read_prices(path)["Mines"], [np.nan, np.nan, 100, 103, 108.15])
    assert "Mines on 2019-11-30" in caplog.text
    np.testing.assert_allclose(read_prices(path, end="2019-11")["Mines"], [100, 102, np.nan])
    bridged = read_prices(path, bridge_gaps=True)["Mines"]
    np.testing.assert_allclose(bridged, [100, 102, np.nan, 105.06, 110.313])


def test_a_spoilt_date_does_not_end_the_table(save):
    with pytest.raises(DataError, match="line 6: '2019l1' is not a date"):
        read_prices(save(FRENCH.replace("201911", "2019l1")))


def test_french_daily_returns_are_percent_however_small(read):
    prices = read(f"{TITLE},A\n20200106, 0.01\n20200107, -0.02\n")["A"]
    assert prices == pytest.approx(
        {"2020-01-03": 100, "2020-01-06": 100.01, "2020-01-07": 99.989998}
    )


@pytest.mark.parametrize(
    ("days", "base"),
    [
        (["2020-01-10", "2020-01-17"], "2020-01-03"),
        (["2020-03-01", "2020-04-01"], "2020-02-01"),
        (["2020-06-30", "2020-09-30"], "2020-03-31"),
        (["2020-01-06", "2020-01-07", "2020-01-11", "2020-01-12"], "2020-01-05"),
    ],
)
def test_the_base_is_one_period_earlier(read, days, base):
    prices = read("Date,A\n" + "".join(f"{day},1%\n" for day in days), returns=True)["A"]
    assert min(prices) == base and prices[days[0]] == 101


def test_an_empty_first_row_is_the_base(read):
    prices = read("Date,A\n2020-01-02,\n2020-01-07,0.5\n", returns_unit="decimal")
    assert prices == {"A": {"2020-01-02": 100, "2020-01-07": 150}}


def test_long_returns(read):
    text = "date,permno,prc,ret\n20200131,10001,5,0.5\n20200131,10002,6,-0.5\n"
    assert read(text, returns_unit="decimal")["10002"] == {"2019-12-31": 100, "2020-01-31": 50}


def random_returns(mean, risk, step, rows=120):
    """Decimal returns with this annual mean and volatility."""
    year = {"B": 252, "7D": 52, "MS": 12}[step]
    values = np.random.default_rng(3).normal(mean / year, risk / year**0.5, (rows, 3))
    return pd.DataFrame(values, pd.date_range("2010-01-01", periods=rows, freq=step), list("ABC"))


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("step", ["B", "7D", "MS"])
@pytest.mark.parametrize("risk", [0.08, 0.2, 0.7])
def test_the_unit_of_ordinary_returns_is_plain(save, risk, step, scale):
    returns = random_returns(0.07, risk, step)
    path = save((scale * returns).to_csv())
    with pytest.raises(DataError, match=r"line \d+: .*look like returns.*--returns"):
        read_prices(path)
    prices = read_prices(path, returns=True)
    np.testing.assert_allclose(percent_changes(prices)[1:], 100 * returns, atol=1e-9)


@pytest.mark.parametrize("step", ["B", "7D", "MS"])
@pytest.mark.parametrize(("mean", "risk"), [(0.04, 0.002), (0.005, 0.0005), (0.02, 0.015)])
def test_calm_percent_returns_are_not_taken_for_decimals(save, mean, risk, step):
    returns = random_returns(mean, risk, step)
    path = save((100 * returns).to_csv())
    with pytest.raises(DataError, match="--returns-unit"):
        read_prices(path, returns=True)
    prices = read_prices(path, returns_unit="percent")
    np.testing.assert_allclose(percent_changes(prices)[1:], 100 * returns, atol=1e-9)


def test_one_impossible_cell_does_not_turn_decimals_into_percent(save):
    returns = random_returns(0.07, 0.2, "B")[["A"]]
    returns.iloc[50] = -66
    with pytest.raises(DataError, match="--returns-unit"):
        read_prices(save(returns.to_csv()), returns=True)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1.5%", "2%"], {}, "look like returns"),
        (["1.5%", "0.02"], {"returns": True}, "line 3: '0.02' .* no % sign"),
        (["101.5", "102.5"], {"returns": True}, "--returns-unit"),
        (["0.5", "-1"], {"returns_unit": "decimal"}, "line 3: .*loss of 100%"),
    ],
)
def test_refusals(read, cells, options, message):
    with pytest.raises(DataError, match=message):
        read(f"Date,A\n2020-01-02,{cells[0]}\n2020-01-03,{cells[1]}\n", **options)


def test_gross_returns_are_pointed_out(save, caplog):
    gross = 1 + random_returns(0.07, 0.2, "B")
    read_prices(save(gross.cumprod().to_csv()))
    assert "1 + return" not in caplog.text
    read_prices(save(gross.to_csv()))
    assert "1 + return" in caplog.text


def test_returns_and_prices_are_not_joined(save):
    with pytest.raises(DataError, match=r"a\.csv holds returns"):
        read_prices([save(FRENCH, "a.csv"), save("Date,Close\n2020-01-31,1.5\n", "b.csv")])


def test_an_empty_column_does_not_put_the_unit_in_doubt(read, caplog):
    found = read("Date,A,B\n2021-03-16,1%,\n2021-03-17,2%,\n", returns=True)
    assert list(found) == ["A"]
    assert list(found["A"].values()) == pytest.approx([100, 101, 103.02])
    assert "Judged" not in caplog.text


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ((",", ","), {"returns": True}, "there is no price above zero"),
        (("1e200,0", "1e200,0"), {"returns_unit": "decimal"}, "compound beyond all bounds"),
        (("-0.1,1.1", "0.1,0.9"), {}, "of A look like returns.*or name the other columns"),
    ],
)
def test_returns_that_make_no_prices(read, cells, options, message):
    with pytest.raises(DataError, match=message):
        read("Date,A,B\n2021-03-16,{}\n2021-03-17,{}\n".format(*cells), **options)


def test_prices_have_no_gaps_to_bridge(read):
    with pytest.raises(InputError, match="Give --returns too"):
        read("Date,A\n2021-03-16,10\n2021-03-17,11\n", bridge_gaps=True)

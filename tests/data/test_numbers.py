import numpy as np
import pandas as pd
import pytest

from mcesr_bt.data import read_prices
from mcesr_bt.errors import DataError


@pytest.fixture
def values(read):
    def values(cells, separator=";", **options):
        rows = [f"2021-03-{day:02}{separator}{cell}\n" for day, cell in enumerate(cells, 1)]
        return list(read(f"Date{separator}A\n" + "".join(rows), **options)["A"].values())

    return values


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "1\u202f234,50\u00a0€",
        "1'234.5",
        "$1,234.50",
        "R$ 1.234,50",
        "1234.5 USD",
        "+1.2345E+03",
        "1,2345e3",
        '"=""1234.5"""',
        "'1234.5",
    ],
)
def test_spellings(values, cell):
    assert values([cell, "7"]) == [1234.5, 7]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234", "1.25"], [1.234, 1.25]),
        (["1.234", "1,25"], [1234, 1.25]),
        (["1,234", "0,987"], [1.234, 0.987]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,23,456.5"], [123456.5]),
    ],
)
def test_the_column_decides_the_mark(values, cells, expected):
    assert values(cells) == expected


def test_one_line_far_down_can_decide_the_mark(read):
    days = pd.date_range("2020-01-01", periods=300).strftime("%F")
    rows = [f"{day};{'9,5' if n == 151 else '1.234'}\n" for n, day in enumerate(days)]
    assert read("Date;A\n" + "".join(rows))["A"]["2020-01-01"] == 1234


def test_other_columns_can_decide_the_mark(read):
    assert read('Date,Price,Change %\n2021-03-01,"71.500","0,5%"\n')["file"]["2021-03-01"] == 71500


def test_an_unsure_mark_needs_the_option(values):
    assert values(["1.234", "2.345"], ",") == [1.234, 2.345]
    assert values(["1.234", "998"], decimal=",") == [1234, 998]
    assert values(["1.234", "998"], decimal=".") == [1.234, 998]
    for cells, separator in [(["998", "1.234"], ";"), (["998", '"1,234"'], ",")]:
        with pytest.raises(DataError, match=r"line 3: .*could be 1.?234 or 1.?234.*--decimal"):
            values(cells, separator)


@pytest.mark.parametrize("cell", ["", "null", "NULL", "#N/A", "-", " n/a ", "NaN", ".", "$ -"])
def test_missing(values, cell):
    assert values(["1.5", cell, "2.5"]) == [1.5, 2.5]


@pytest.mark.parametrize(
    "cell", ["abc", "1.5x", "1.2K", "inf", "1e999", "#DIV/0!", "1.2.3", "1 2", "1$2", "1_0", "True"]
)
def test_not_a_number(values, cell):
    with pytest.raises(DataError, match=r"file.csv, line 3: .* in column A .*--missing"):
        values(["1.5", cell, "2.5"])
    assert values(["1.5", cell, "2.5"], missing=cell) == [1.5, 2.5]


@pytest.mark.parametrize("cells", [["1.5", "2,5", "3.5"], ["1,5", "2.5", "3,5"]])
def test_mixed_marks(values, cells):
    with pytest.raises(DataError, match=r"line 3: .*as the decimal mark.*--decimal"):
        values(cells)


def test_mixed_currencies(values):
    with pytest.raises(DataError, match=r"line 3: '2.5 GBX' .*another currency"):
        values(["1.5 GBP", "2.5 GBX"])


def test_zero_and_negative_prices_are_missing(values, caplog):
    assert values(["10.5", "0", "-1", "11.5", "-999"]) == [10.5, 11.5]
    assert "count as missing: file.csv (3, from line 3)" in caplog.text


def test_prices_adjusted_below_zero_are_not_returns(values):
    assert values([f"{price}.5" for price in range(-8, 12)]) == [n + 0.5 for n in range(12)]


def test_a_fault_in_a_column_not_asked_for_stops_nothing(read):
    assert read("Date,A,B\n2021-03-01,1.5,2.5\n2021-03-02,1.5,?\n", assets="a").keys() == {"A"}


def test_every_bit_is_kept(save):
    prices = np.random.default_rng(0).lognormal(0, 5, (200, 3))
    table = pd.DataFrame(prices, pd.date_range("2020-01-01", periods=200), list("ABC"))
    assert (read_prices(save(table.to_csv())).to_numpy() == prices).all()

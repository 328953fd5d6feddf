"""What a message suggests gives the right table, and what would not is not suggested."""

import pytest

from mcesr_bt.errors import DataError

D, E = "2021-03-04", "2021-03-05"
A = {"A": {D: 10.5, E: 11.5}}
CLOSES = {"file": A["A"]}


@pytest.mark.parametrize(
    ("text", "hint", "options", "expected"),
    [
        ("Date,A\n04/03/2021,10.5\n05/03/2021,11.5", "--dayfirst", {"dayfirst": True}, A),
        ("Date,A\n21~03~04,10.5\n21~03~05,11.5", "--date-format", {"date_format": "%y~%m~%d"}, A),
        (f"Date;A\n{D};10,500\n{E};11,500", "--decimal", {"decimal": ","}, A),
        (f"Date,A\n{D},10.5\n{E},11.5\n2021-03-08,x", "--missing", {"missing": "x"}, A),
        (f"Date,A\n{D},1.5\n{D},10.5\n{E},11.5", "--repeats", {"repeats": "last"}, A),
        (
            f"Date,Time,Close\n{E},16:00,11.5\n{E},09:00,1.5\n{D},16:00,10.5\n{D},09:00,2.5",
            r"--repeats \S+ as last\.",
            {"repeats": "last"},
            CLOSES,
        ),
        (
            f"Date,Who,Close\n{D},A,10.5\n{D},B,1.5\n{E},A,11.5",
            r"--ticker-column \S+ as Who\.$",
            {"ticker_column": "Who"},
            {**A, "B": {D: 1.5}},
        ),
        (f"Date,Bid,Ask\n{D},10.5,12\n{E},11.5,13", "--price-column", {"price_column": 2}, CLOSES),
        (f"Date,A,r\n{D},10.5,1%\n{E},11.5,-1%", "name those with --assets", {"assets": "A"}, A),
    ],
)
def test_the_remedy_works(read, text, hint, options, expected):
    with pytest.raises(DataError, match=hint):
        read(text)
    assert read(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "options", "cause", "wrong"),
    [
        (f"Date,A\n{D},1.5\n{E},2.5\n\n{D},3.5\n{E},4.5", {}, "second table", "--repeats"),
        (f"Date,Close\n{D},1.5\n{D},7.5\n{E},2.5\n{E},8.5", {}, "column of tickers", "--repeats"),
        ("Year,P,A\n2020,1,1.5\n2020,2,2.5", {}, "Year and Month", "--repeats"),
        (f"Date,A\n{D} 09:00,1%\n{D} 16:00,2%", {"returns": True}, "compounded", "--repeats"),
        (f"Date,A,r\n{D},10.5,1%\n{E},11.5,-1%", {}, "look like returns", "--returns"),
    ],
)
def test_no_remedy_that_gives_wrong_prices(read, text, options, cause, wrong):
    with pytest.raises(DataError, match=cause) as error:
        read(text, **options)
    assert wrong not in str(error.value)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("Date,A.Open,B.Open", {}, "none of Open is a closing price"),
        ("Date,A.Close,Close_A", {}, "two columns of one name"),
        ("Date,A,B", {"price_column": "Date"}, "holds the dates"),
    ],
)
def test_columns_that_give_no_one_price(read, header, options, message):
    with pytest.raises(DataError, match=message):
        read(f"{header}\n{D},10.5,1.5\n{E},11.5,2.5", **options)


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("Date,A.Close,B.Close,Memo", {}, {**A, "B": {D: 1.5, E: 2.5}}),
        ("Date,A.Close,B.Close,C.Close", {"price_column": 2}, CLOSES),
    ],
)
def test_a_choice_among_joined_names(read, header, options, expected):
    assert read(f"{header}\n{D},10.5,1.5,7.5\n{E},11.5,2.5,8.5", **options) == expected

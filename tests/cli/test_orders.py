from collections import Counter

import pandas as pd
import pytest

from mcesr_bt.live import read_account
from tests.markets import random_prices


@pytest.fixture
def flags(tmp_path):
    prices = random_prices(3, 40, freq="B").set_axis(["A", "B", "=C"], axis=1).round(2)
    prices.index = pd.bdate_range(end="2024-03-15", periods=40, name="Date")
    prices.to_csv(tmp_path / "prices.csv")
    (tmp_path / "held.csv").write_text("Mine\nSymbol;Quantity\na;300\nB;2,5\nTotal;\n")
    files = [tmp_path / "prices.csv", "--holdings", tmp_path / "held.csv"]
    return [*files, "--cash", 100, "--strategy", "equal", "--lookback", 4, "--commission", 0.001]


def test_tables_json_and_csv_agree(command, flags, tmp_path):
    text = command("orders", *flags, "--out", tmp_path / "orders.csv").stdout
    printed, saved = command.json("orders", *flags), pd.read_csv(tmp_path / "orders.csv")
    assert [order["size"] for order in printed["orders"]] == saved["size"].tolist()
    assert printed["orders"][0].keys() >= {"asset", "size", "price"}
    assert set(saved["asset"]) == {"A", "B", "'=C"}
    assert text.index(" sell ") < text.index(" buy ")
    assert f"Cash left, at these prices: {printed['cash_left']:,.2f}" in text
    assert "The window ends before the week" in text


def test_weights_too_says_that_the_window_lacks_a_week(command, flags):
    assert "The window ends before" in command("weights", flags[0], "--lookback", 6).stdout


def test_the_holdings_are_never_overwritten(command, flags):
    assert "in use" in command("orders", *flags, "--out", flags[2], status=2).stderr


@pytest.mark.parametrize(
    "more",
    [
        ["--slippage", 0.01, "--min-commission", 5, "--lot-size", 5],
        ["--universe", "A,=C", "--fractional", "--fill", "close", "--rebalance", "week-end"],
    ],
)
def test_they_are_the_orders_of_a_paper_account(command, flags, tmp_path, more):
    account = ["--account", tmp_path / "paper.db", "--as-of", "2024-03-15"]
    command("live", *account, *flags, *more)
    sent = Counter()
    for order in read_account(tmp_path / "paper.db").open_orders:
        sent[order["asset"]] += order["size"]
    listed = {o["asset"]: o["size"] for o in command.json("orders", *flags, *more)["orders"]}
    assert len(listed) > 1
    assert listed == pytest.approx(dict(sent))

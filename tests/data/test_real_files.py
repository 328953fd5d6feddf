"""Real files with no options, against values read off their first and last lines."""

import pandas as pd
import pytest

from mcesr_bt.data import read_prices, read_rates, sample_prices

# File, asset (if not its stem), assets, and the first and last day with their prices.
FILES = """
downloads/alphavantage_daily_adjusted_FB.csv - 1 2012-05-18 38.2318 2018-07-17 209.99
downloads/binance_api_BTCUSDT-1d.csv - 1 2018-01-01 13380 2021-08-01 40850.44
downloads/china_akshare_600519.csv - 1 2020-01-03 953.64 2020-10-30 1562.13
downloads/china_gbk_600519.csv - 1 2001-08-27 35.55 2020-07-15 1752.53
downloads/investing_en_bitcoin.csv - 1 2010-07-18 0.1 2023-12-06 43734.6
downloads/investing_es_ibex35.csv - 1 2010-02-15 10293.6 2025-03-13 12855.99
downloads/long_tidy_nse.csv RELIANCE.NS 9 2020-01-01 675.32421875 2025-12-29 1545.5999755859375
downloads/metatrader4_GBPCAD1440.csv - 1 2007-08-21 2.1082 2018-09-25 1.70444
downloads/nasdaq_com_HistoricalQuotes.csv - 1 2020-09-24 3019.79 2020-10-23 3204.4
downloads/stooq_en_ndx_d.csv - 1 1985-10-01 112.14 2022-01-24 14509.58
downloads/xlsx_b3_adjusted_close.xlsx AZZA3 7 2019-01-02 49.5186 2024-08-01 50.39
downloads/yahoo_old_null_REP.MC.csv - 1 2000-03-01 7.195274 2021-01-13 8.702
downloads/yfinance_multi_by_price.csv GOOG 3 2015-01-02 26.10454559326172 2022-12-30 88.51263427734375
downloads/yfinance_single_AAPL.csv - 1 2023-01-03 123.4706039428711 2023-12-29 191.1303253173828
dj_const_daily.csv BA 30 1962-01-02 0.212905 2015-12-31 144.589996
eurstx_const_daily.csv AI.PA 50 2000-01-03 18.1103 2015-12-31 105
spain6_daily.csv TEF.MC 6 2008-12-01 10.33705 2015-12-31 10.235
"""  # noqa: E501


@pytest.mark.parametrize("line", FILES.strip().splitlines(), ids=lambda line: line.split()[0])
def test_first_and_last_price(real_data, line):
    name, asset, count, first_day, first, last_day, last = line.split()
    table = read_prices(real_data / name)
    prices = table[(real_data / name).stem if asset == "-" else asset].dropna()
    assert table.shape[1] == int(count)
    assert list(prices.iloc[[0, -1]].items()) == [
        (pd.Timestamp(first_day), float(first)),
        (pd.Timestamp(last_day), float(last)),
    ]


@pytest.mark.parametrize("name", ["dj_const_daily.csv", "eurstx_const_daily.csv"])
def test_every_cell_of_a_panel(real_data, name):
    plain = pd.read_csv(real_data / name, index_col=0).dropna(how="all")
    table = read_prices(real_data / name)
    pd.testing.assert_frame_equal(table.set_axis(plain.index), plain, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    ("name", "title_lines", "months"),
    [("10_Industry_Portfolios.CSV", 11, 1111), ("49_Industry_Portfolios.CSV", 11, 1142)],
)
def test_every_return_of_french(real_data, name, title_lines, months):
    plain = pd.read_csv(real_data / name, skiprows=title_lines, nrows=months, index_col=0)
    plain = plain.rename(columns=str.strip).where(lambda table: table > -99)
    prices = read_prices(real_data / name, bridge_gaps=True)
    returns = 100 * (prices / prices.ffill().shift() - 1).iloc[1:]
    assert list(returns.index.strftime("%Y%m").astype(int)) == list(plain.index)
    pd.testing.assert_frame_equal(returns.set_axis(plain.index), plain, rtol=0, atol=1e-9)


def test_french_rates(real_data):
    rates = read_rates(real_data / "F-F_Research_Data_Factors.CSV")
    assert len(rates) == 1142
    assert rates["1926-07-31"] == pytest.approx(0.22 * 12 / 100)
    assert rates["2021-08-31"] == 0


def test_sample_prices():
    prices = sample_prices()
    assert list(prices) == ["IBM", "AAPL", "MSFT", "XRX", "AMZN", "DELL", "GOOGL", "ADBE"]
    assert list(prices.index) == list(pd.date_range("1990-01-01", "2022-06-01", freq="MS"))
    assert list(prices["IBM"].iloc[[0, -1]]) == [10.970438003540039, 141.86000061035156]
    assert list(prices.columns[prices.isna().any()]) == ["AMZN", "DELL", "GOOGL"]

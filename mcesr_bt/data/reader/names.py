"""The table of column names. To support another provider or language, add its words here."""

# ruff: noqa: RUF001

from __future__ import annotations

import functools
import re
import unicodedata

# Where several columns could serve, the earlier role wins.
DATES = ("date", "time")
TICKERS = ("ticker", "name")
PRICES = ("adjusted", "close", "price", "value")

NAMES = {
    "date": """date, dates, trade date, trading date, trading day, price date, nav date, as of date,
        effective date, observation date, exchange date, caldt, dlycaldt, datadate, dtyyyymmdd,
        fecha, data, datum, dato, tarih, päivämäärä, tanggal, ngày, дата, 日期, 交易日期, 净值日期,
        日付, 日付け, 날짜, 일자""",
    "time": """datetime, timestamp, time, open time, time open, local time, gmt time, unix, epoch,
        snapped at, dt, ds, day, week, weekday, month, period, year, yyyymm, 时间""",
    "ticker": """ticker, tickers, symbol, symbols, ticker symbol, stock symbol, tic, ric, isin,
        cusip, permno, secid, code, stock code, ts code, símbolo, código, тикер, 股票代码,
        证券代码, 代码, 銘柄コード, コード, 종목코드""",
    "name": """name, asset, stock, security, instrument, company, fund, coin, pair, variable,
        unique id, nombre, ativo, 名称, 股票名称, 銘柄, 종목명""",
    "adjusted": """adj close, adjusted close, close adj, close adjusted, adjusted, adj price,
        adjusted price, price adjusted, adj close price, adjusted close price, adj nav,
        adjusted closing price, adjustment close, total return index, cierre ajustado,
        fechamento ajustado, clôture ajustée, cours ajusté, chiusura aggiustata, ber. schluss,
        bereinigter schlusskurs, 复权收盘价, 复权净值, 調整後終値, 終値調整値, 수정종가""",
    "close": """close, closing, close price, closing price, price close, close/last, px last,
        clsprc, cierre, precio de cierre, fechamento, clôture, chiusura, schluss, schlusskurs, slot,
        slotkoers, zamknięcie, stängningskurs, slutkurs, kapanış, закрытие, цена закрытия, 收盘,
        收盘价, 收盤, 收盤價, 終値, 종가""",
    "price": """price, prices, last price, prc, dlyprc, último, dernier, zuletzt, letzter, laatste,
        ostatnio, senaste, şimdi, terakhir, precio, preço, prix, cours, prezzo, preis, kurs, koers,
        cotação, цена, 价格, 单位净值, 基準価額""",
    # These are also the names of assets: Value beside Growth, or the ticker NAV.
    "value": "value, last, nav, net asset value, settle, level, index level, valor, wert",
    "return": "return, returns, ret, daily return, monthly return, total return, dlyret",
    "bar": """open, high, low, open price, high price, low price, opening price, adj open, adj high,
        adj low, prev close, previous close, pre close, bid, ask, vwap, apertura, abertura, máximo,
        mínimo, máxima, mínima, ouverture, ouv, plus haut, plus bas, massimo, minimo, eröffnung,
        eröffn, erster, hoch, tief, otwarcie, najwyższy, najniższy, откр, макс, мин, 开盘, 开盘价,
        最高, 最高价, 最低, 最低价, 前收盘, 始値, 高値, 安値, 시가, 고가, 저가""",
    "other": """volume, vol, adj volume, total volume, turnover, change, chg, pct change, var,
        dividend, dividends, dividend amount, stock splits, split coefficient, capital gains,
        market cap, open interest, openint, volumen, wolumen, umsatz, объём, 成交量, 成交额, 涨跌幅,
        出来高, 거래량""",
}


def key(name: str) -> str:
    """A name without case, accents, punctuation or numbering: `5. Adj_Close*` is adjclose."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return "".join(filter(str.isalnum, letters)).strip("0123456789")


ROLES = {key(name): role for role, names in NAMES.items() for name in names.split(",")}


@functools.lru_cache(maxsize=4096)
def role(name: str) -> str:
    """What a column of this name holds, or "". A unit may follow: `Close (USD)`."""
    return ROLES.get(key(name)) or ROLES.get(key(re.sub(r"[(\[（].*", "", name)), "")


def split_name(name: str) -> tuple[str, str] | None:
    """The field and the asset in `SPY.Adjusted`, `Close_SPY` or `('Close', 'SPY')`."""
    if role(name) or len(name) > 100:
        return None
    pairs = []
    for gap in re.finditer(r"[\s_.,:|/-]+", name):
        left, right = name[: gap.start()].strip("()'\""), name[gap.end() :].strip("()'\"")
        pairs += [(left, right), (right, left)]
    fields = (*PRICES[:3], "return", "bar", "other")
    known = [pair for pair in pairs if pair[1] and ROLES.get(key(pair[0])) in fields]
    # `key` drops digits, which here belong to the asset: Close_7203.T.
    known = [pair for pair in known if not re.search(r"\d", pair[0])]
    return max(known, key=lambda pair: len(pair[0]), default=None)

"""The stand-in's endpoints: from a request to the JSON of its reply."""

import uuid

from tests.live.stand_in.book import FINAL
from tests.live.stand_in.messages import Refusal, require


def answer(book, request):
    market, query = book.market, request.query
    match request.method, *request.path.split("/")[1:]:
        case "GET", "v2", "account":
            return _account(book)
        case "GET", "v2", "positions":
            return [_position(book, symbol) for symbol in book.positions]
        case "GET", "v2", "assets", symbol:
            return _asset(book, symbol)
        case "GET", "v2", "clock":
            return market.clock()
        case "GET", "v2", "calendar":
            return market.calendar(query)
        case "GET", "v2", "stocks", "bars":
            return market.bars(query)
        case "GET", "v2", "stocks", "trades", "latest":
            return market.latest_trades(query)
        case "POST", "v2", "orders":
            return _look(book, book.accept(request.body))
        case "GET", "v2", "orders":
            return [_look(book, order) for order in _listed(book, query)]
        case "GET", "v2", "orders:by_client_order_id":
            return _look(book, _find(book, "client_id", query["client_order_id"]))
        case "GET", "v2", "orders", order_id:
            return _look(book, _find(book, "id", order_id))
        case "DELETE", "v2", "orders", order_id:
            return book.cancel(_find(book, "id", order_id))
    raise NotImplementedError(f"the stand-in has no {request}")


def _find(book, key, value):
    for order in book.orders:
        if getattr(order, key) == value:
            return order
    raise Refusal(404, "no such order")


def _listed(book, query):
    orders = book.orders
    if before := query.get("before_order_id"):
        orders = orders[: orders.index(_find(book, "id", before))]
    if (status := query.get("status", "open")) != "all":
        orders = [order for order in orders if (order.status in FINAL) == (status == "closed")]
    orders = orders if query.get("direction") == "asc" else orders[::-1]
    return orders[: min(int(query.get("limit", 50)), 500)]


def _look(book, order):
    """The order as it stands. Being looked at moves it on."""
    row = {
        "id": order.id,
        "client_order_id": order.client_id,
        "symbol": order.symbol,
        "side": "buy" if order.qty > 0 else "sell",
        "qty": f"{abs(order.qty):f}",
        "notional": None,
        "filled_qty": f"{abs(order.filled):f}",
        "filled_avg_price": str(order.cost / float(order.filled)) if order.filled else None,
        "filled_at": order.filled_at.isoformat() if order.status == "filled" else None,
        "status": order.status,
        "type": "market",
        "time_in_force": "day",
    }
    book.step(order)
    return row


def _account(book):
    return {
        "id": book.id,
        "status": "ACTIVE",
        "cash": f"{book.cash:.2f}",
        "equity": f"{book.equity:.2f}",
        "buying_power": f"{book.buying_power:.2f}",
        "multiplier": str(book.multiplier),
        "shorting_enabled": book.shorting_enabled,
        "trading_blocked": book.blocked,
        "account_blocked": False,
        "trade_suspended_by_user": False,
    }


def _asset_id(symbol):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, symbol))


def _position(book, symbol):
    qty, price, entry = book.held[symbol], book.market.price(symbol), book.entry_prices[symbol]
    gains = ("unrealized_pl", "unrealized_plpc", "unrealized_intraday_pl")
    return dict.fromkeys((*gains, "unrealized_intraday_plpc", "change_today"), "0") | {
        "asset_id": _asset_id(symbol),
        "symbol": symbol,
        "exchange": "NYSE",
        "asset_class": "us_equity",
        "asset_marginable": True,
        # The spec promises no sign here, so a client must read `side`.
        "qty": f"{abs(qty):f}",
        "side": "long" if qty > 0 else "short",
        "avg_entry_price": str(entry),
        "cost_basis": str(float(qty) * entry),
        "market_value": str(float(qty) * price),
        "current_price": str(price),
        "lastday_price": str(price),
    }


def _asset(book, symbol):
    require(symbol in book.market.closes, 404, f"asset {symbol} is unknown")
    return {
        "id": _asset_id(symbol),
        "class": "us_equity",
        "exchange": "NYSE",
        "symbol": symbol,
        "name": f"{symbol} Inc.",
        "status": "inactive" if symbol in book.inactive else "active",
        "marginable": True,
        "tradable": symbol not in book.untradable | book.inactive,
        "shortable": symbol not in book.unshortable,
        "fractionable": symbol not in book.whole_shares_only,
        "borrow_status": "hard_to_borrow" if symbol in book.hard_to_borrow else "easy_to_borrow",
    }

"""The stand-in's HTTP side: keys, the rate limit, faults and hooks."""

import contextlib
import json
import threading
import time
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.live.stand_in import routes, specs
from tests.live.stand_in.book import Book
from tests.live.stand_in.market import Market, new_york
from tests.live.stand_in.messages import Refusal, Reply, Request, require

KEY_ID = "PKSTANDIN7Q2M4X9"
SECRET = "standInSecret8f3Kd02LmZq71Vb"
PAGE = b"<html><body><h1>Something went wrong</h1></body></html>"


class StandIn:
    """Both of Alpaca's hosts on one port. Leaving its `with` block fails on any violation.

    The functions in `before` and `after` are called with each request: before it has any effect,
    and after its effect but before its reply. `requests` lists all that arrived.
    """

    def __init__(self, prices, now):
        self.market = Market()
        self.market.set_prices(prices)
        self.market.now = new_york(now)
        self.book = Book(self.market)
        self.specs = specs.load()
        self.requests, self.violations = [], []
        self.before, self.after = [], []
        # Tests outrun any real client, so the limit of 200 is on only where they ask for it.
        self.per_minute = None
        self.monotonic = time.monotonic
        self._arrivals, self._faults = [], []
        self._lock = threading.RLock()
        self._stopped = threading.Event()

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.002,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._server.shutdown()
        self._server.server_close()
        assert not self.violations, "\n".join(self.violations)

    @property
    def env(self):
        """The environment that points a client here, with no pauses."""
        return {
            "APCA_API_BASE_URL": self.url,
            "APCA_API_DATA_URL": self.url,
            "APCA_API_KEY_ID": KEY_ID,
            "APCA_API_SECRET_KEY": SECRET,
            "MCESR_BT_ALPACA_BACKOFF": "0",
            "MCESR_BT_ALPACA_PER_MINUTE": "1000000",
        }

    def move_to(self, time):
        """Set the clock to a New York time. Queued orders fill at the open that it passes."""
        with self._lock:
            self.book.move_to(new_york(time))

    def open_market(self):
        self.move_to(self.market.next_open)

    def inject(self, fault, on=None, times=1, after=False):
        """Spoil the next requests, or only those like `on="POST /v2/orders"`.

        A fault is a status, "html" (a page with status 200), "hang", "drop", a `Reply`, or None
        to let a request pass. With `after`, the request takes effect and only its reply is lost.
        """
        self._faults += [(fault, on, after)] * times

    def clear_faults(self):
        self._faults.clear()

    def count(self, what):
        return sum(str(request) == what for request in self.requests)

    def serve(self, request, headers):
        """The reply, or None to hang up."""
        self.requests.append(request)
        for hook in list(self.before):
            hook(request)
        with self._lock:
            fault, after = self._take_fault(request)
            reply = self._answer(request, headers) if fault is None or after else None
            if self.specs:
                self.violations += self.specs.violations(request, reply)
        for hook in list(self.after):
            hook(request)
        return reply if fault is None else self._spoil(fault)

    def _take_fault(self, request):
        for index, (fault, on, after) in enumerate(self._faults):
            if on in (None, str(request)):
                del self._faults[index]
                return fault, after
        return None, False

    def _answer(self, request, headers):
        try:
            keys = (headers["APCA-API-KEY-ID"], headers["APCA-API-SECRET-KEY"])
            require(keys == (KEY_ID, SECRET), 401, "the keys are not valid")
            if self.per_minute:
                now = self.monotonic()
                self._arrivals = [then for then in self._arrivals if then > now - 60] + [now]
                require(len(self._arrivals) <= self.per_minute, 429, "too many requests")
            body = routes.answer(self.book, request)
        except Refusal as refusal:
            return refusal.reply
        return Reply(204 if body is None else 200, body)

    def _spoil(self, fault):
        match fault:
            case Reply():
                return fault
            case int():
                return Refusal(fault, "injected fault").reply
            case "html":
                return Reply(200, PAGE)
            case "hang":
                self._stopped.wait(30)  # So that a client with no timeout fails its test.
            case _:
                assert fault == "drop", f"unknown fault {fault!r}"
        return None


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        stand_in, url = self.server.stand_in, urlsplit(self.path)
        length = int(self.headers["Content-Length"] or 0)
        sent = self.rfile.read(length)
        if len(sent) < length or (self.command == "POST" and not sent):
            return  # The client was killed in mid-request.
        try:
            body = json.loads(sent) if sent else None
            request = Request(self.command, url.path, dict(parse_qsl(url.query)), body)
            reply = stand_in.serve(request, self.headers)
        except Exception:
            # A client would retry, and so hide a bug in the stand-in or in a hook.
            stand_in.violations.append(traceback.format_exc())
            return
        if reply is not None:
            self._send(reply)

    do_GET = do_POST = do_DELETE = _serve

    def _send(self, reply):
        is_raw = reply.body is None or isinstance(reply.body, bytes)
        body = (reply.body or b"") if is_raw else json.dumps(reply.body).encode()
        kind = "text/html" if is_raw else "application/json"
        headers = {"Content-Type": kind, "Content-Length": len(body)} | reply.headers
        self.send_response(reply.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def handle(self):
        with contextlib.suppress(ConnectionError):  # The client gave up, or was killed.
            super().handle()

    def log_message(self, *_):
        pass

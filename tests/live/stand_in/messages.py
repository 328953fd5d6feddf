"""What goes to and from the stand-in."""

from dataclasses import dataclass, field


@dataclass
class Request:
    method: str
    path: str
    query: dict = field(default_factory=dict)
    body: object = None

    def __str__(self):
        return f"{self.method} {self.path}"


@dataclass
class Reply:
    """A body of bytes is sent as it is, None as nothing, and all else as JSON."""

    status: int
    body: object = None
    headers: dict = field(default_factory=dict)


class Refusal(Exception):
    """A broken rule, on its way to becoming an error reply."""

    def __init__(self, status, message):
        self.reply = Reply(status, {"code": status * 100_000 + 10_000, "message": message})


def require(condition, status, message):
    if not condition:
        raise Refusal(status, message)

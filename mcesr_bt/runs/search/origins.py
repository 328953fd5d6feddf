"""Whose code is this? A name stands for installed code, but not for a user's own."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import site
import sys
import sysconfig
from pathlib import Path
from typing import Any

from backtrader.lineseries import Lines
from backtrader.metabase import AutoInfoClass

from mcesr_bt.version import __version__

LAYERS = ("portfolio", "data", "trading", "strategies", "analyzers", "runs")


def _code_digest() -> str:
    digest = hashlib.sha256(__version__.encode())
    for layer in LAYERS:
        folder = Path(importlib.import_module(f"mcesr_bt.{layer}").__path__[0])
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Of all our code that a result depends on. Read now, as the files may change under a notebook.
CODE = _code_digest()


@functools.cache
def is_installed(module: str | None) -> bool:
    """Whether a module is ours, Python's or an installed library's."""
    package = (module or "__main__").partition(".")[0]
    if package in ("mcesr_bt", "__main__"):
        return package == "mcesr_bt"
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # made in memory
        return False
    if spec is None or spec.origin in ("built-in", "frozen"):
        return spec is not None
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    homes = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return bool(places) and all(
        any(Path(place).resolve().is_relative_to(Path(home).resolve()) for home in homes)
        for place in places
    )


def is_generated(thing: Any) -> bool:
    """Whether this is the class that backtrader makes of a `params` or `lines` declaration.

    It files them in its own modules, so they look installed, and in another process the same
    name can stand for other params.
    """
    roots = (AutoInfoClass, Lines)
    return isinstance(thing, type) and issubclass(thing, roots) and thing not in roots


def installed_name(thing: Any) -> str | None:
    """The full name of an installed class or function, if that name leads to it."""
    module, name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", None)
    if not isinstance(name, str) or not is_installed(module) or is_generated(thing):
        return None
    found: Any = sys.modules.get(str(module))
    for part in name.split("."):
        found = getattr(found, part, None)
    return f"{module}.{name}" if found is thing else None


def attributes_of(cls: type) -> dict[str, Any]:
    """What a class itself defines, without the interpreter's bookkeeping."""
    kept_by_python = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
    return {name: value for name, value in vars(cls).items() if name not in kept_by_python}

"""A digest of everything that a result depends on, or none where that cannot be known."""

from __future__ import annotations

import copyreg
import dis
import functools
import hashlib
import importlib.metadata
import re
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mcesr_bt.runs.search.origins import (
    CODE,
    attributes_of,
    installed_name,
    is_generated,
    is_installed,
)

LIBRARIES = ("backtrader", "cvxopt", "numpy", "pandas", "scipy")
PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
# Code that uses such a name probably depends on something outside itself.
REACHES_OUT = re.compile(
    r"open|urlopen|connect|download|environ|getenv|eval|exec|globals|modules|__import__"
    r"|import_module|fromfile|genfromtxt|loadtxt|(read|load)(_\w+|lines?)?"
)


class _Unknowable(Exception):
    """Something that may differ next time, with no way to tell."""


def fingerprint(thing: Any) -> str | None:
    """Equal in two processes only if the data, and all the code that it holds, are the same."""
    try:
        return hashlib.sha256(repr(_Describer().describe(thing)).encode()).hexdigest()
    except Exception:  # users' objects fail in their own ways, and no digest is always safe
        return None


def environment() -> list[str]:
    """The code that every run uses."""
    return [CODE, *map(_version, LIBRARIES)]


@functools.cache
def _version(module: str) -> str:
    package = module.partition(".")[0]
    if package == "mcesr_bt":
        return CODE
    if package in sys.stdlib_module_names:
        return str(sys.version_info[:2])
    version = getattr(importlib.import_module(package), "__version__", None)
    return str(version or importlib.metadata.version(package))


class _Describer:
    """Turns anything into nested lists of text."""

    def __init__(self) -> None:
        self._met: dict[int, tuple[int, Any]] = {}  # code can refer to itself

    def describe(self, thing: Any) -> Any:
        if type(thing) in PLAIN:
            return repr(thing)
        if isinstance(thing, types.ModuleType) and is_installed(thing.__name__):
            return thing.__name__, _version(thing.__name__)
        if name := installed_name(thing):
            return name, _version(name)
        if isinstance(thing, (type, types.FunctionType, types.ModuleType)):
            if id(thing) in self._met:
                return "again", self._met[id(thing)][0]
            self._met[id(thing)] = len(self._met), thing
        if type(thing) in (set, frozenset):
            return "set", sorted(repr(self.describe(item)) for item in thing)
        kind = "class" if isinstance(thing, type) else type(thing).__name__
        return kind, [self.describe(part) for part in _parts(thing)]


def _parts(thing: Any) -> Any:
    if type(thing) in (list, tuple):
        return thing
    if type(thing) in (dict, types.MappingProxyType):
        return thing.items()
    if type(thing) is np.ndarray:
        cells = (
            thing.tolist() if thing.dtype.hasobject else hashlib.sha256(thing.tobytes()).digest()
        )
        return str(thing.dtype), thing.shape, cells
    if type(thing) is pd.DataFrame:
        return thing.columns, *(column for _, column in thing.items())
    if type(thing) is pd.Series:
        return thing.name, thing.index, str(thing.dtype), thing.to_numpy()
    if isinstance(thing, pd.Index):
        return list(thing.names), str(thing.dtype), thing.to_numpy()
    if isinstance(thing, (classmethod, staticmethod)):
        return (thing.__func__,)
    if isinstance(thing, property):
        return thing.fget, thing.fset
    if isinstance(thing, types.MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, types.ModuleType):
        return [item for item in vars(thing).items() if not item[0].startswith("__")]
    if isinstance(thing, type):
        # backtrader numbers its generated classes anew each time that a cell is run.
        name = "" if is_generated(thing) else thing.__name__
        return name, type(thing), thing.__bases__, attributes_of(thing)
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, types.CodeType):
        counts = thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags
        names = thing.co_names, thing.co_varnames, thing.co_freevars
        handlers = getattr(thing, "co_exceptiontable", None)
        return _version("sys"), thing.co_code, thing.co_consts, handlers, counts, names
    return _state(thing)


def _function_parts(function: types.FunctionType) -> Any:
    steps = list(_instructions(function.__code__))
    names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
    imports = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
    if any(map(REACHES_OUT.fullmatch, names)) or not all(map(is_installed, imports)):
        raise _Unknowable
    looked_up = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return (
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        vars(function),
        [cell.cell_contents for cell in function.__closure__ or ()],
        {
            name: function.__globals__[name]
            for name in sorted(looked_up & set(function.__globals__))
        },
        [_version(name) for name in imports],
    )


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _state(thing: Any) -> Any:
    """What a copy would be rebuilt from. Files, locks and connections raise."""
    reducer: Any = copyreg.dispatch_table.get(type(thing))
    recipe = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(recipe, str):  # known by name alone
        raise _Unknowable
    return type(thing), *(list(part) if isinstance(part, Iterator) else part for part in recipe)

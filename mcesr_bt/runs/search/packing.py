"""Trials as bytes for other processes, with the user's own code in them as it is in memory."""

from __future__ import annotations

import io
import sys
import types
from typing import Any

import cloudpickle
from backtrader.metabase import MetaBase

from mcesr_bt.errors import InputError
from mcesr_bt.runs.search.origins import attributes_of, is_generated, is_installed
from mcesr_bt.runs.search.trial import Trial


class _Packer(cloudpickle.Pickler):
    """A worker that imported the user's modules might find them missing, or edited since."""

    def pack(self, trial: Trial) -> None:
        self._copied: list[types.ModuleType] = []
        try:
            self.dump(trial)
        finally:
            for module in self._copied:
                cloudpickle.unregister_pickle_by_value(module)

    def reducer_override(self, thing: Any) -> Any:
        if is_generated(thing):
            return type, (thing.__name__, thing.__bases__, attributes_of(thing))
        if isinstance(thing, types.ModuleType):
            self._copy_if_own(thing.__name__)
        elif isinstance(thing, (type, types.FunctionType)):
            self._copy_if_own(thing.__module__)
        recipe = super().reducer_override(thing)
        if isinstance(thing, MetaBase) and recipe is not NotImplemented:
            # backtrader looks up a class's module, and the worker has not imported this one.
            attributes, _ = recipe[2]
            attributes["__module__"] = "__main__"
        return recipe

    def _copy_if_own(self, name: str) -> None:
        module = sys.modules.get(name)
        if module is None or is_installed(name) or module.__name__ != name:
            return
        is_source = str(getattr(module, "__file__", "")).endswith(".py")
        if is_source and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._copied.append(module)


def pack(trial: Trial) -> bytes:
    """`pickle.loads` gives the trial back."""
    packed = io.BytesIO()
    try:
        _Packer(packed).pack(trial)
    except Exception as error:
        raise InputError(
            f"The strategy or a param cannot be sent to other processes ({error}). "
            "Keep open files, connections and locks out of it, or run with jobs=1."
        ) from None
    return packed.getvalue()

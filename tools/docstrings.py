"""mkdocstrings reads source files, but our docstrings are completed at import (`$params`)."""

from __future__ import annotations

import inspect

import griffe


class AsImported(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring and "$" in obj.docstring.value:
            obj.docstring.value = inspect.getdoc(griffe.dynamic_import(obj.path))

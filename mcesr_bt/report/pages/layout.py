"""What a page is made of. The template escapes every text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from mcesr_bt.version import __version__


@dataclass(frozen=True)
class Table:
    """Cells of text. With `prose` they are left-aligned and may wrap, unlike figures.

    `shades` has a level for each cell, from -3 for a deep loss to 3 for a large gain.
    """

    cells: pd.DataFrame
    title: str = ""
    prose: bool = False
    shades: Sequence[Sequence[int]] = ()


@dataclass(frozen=True)
class Notes:
    lines: Sequence[str]
    alert: bool = False


@dataclass(frozen=True)
class Chart:
    """`image` is a data address. With none, the caption says why."""

    title: str
    caption: str
    image: str = ""


@dataclass(frozen=True)
class Fold:
    """A collapsible table: HTML's `details` element."""

    summary: str
    table: Table
    is_open: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Table | Notes | Chart | Fold]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    sections: Sequence[Section]

    def html(self) -> str:
        return render("page.html", page=self, version=__version__)


def render(template: str, **context: Any) -> str:
    return _templates().get_template(template).render(context)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or "", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates

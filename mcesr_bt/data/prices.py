"""Price files -> one table of adjusted closes."""

from __future__ import annotations

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcesr_bt.data.reader.dates import spacing
from mcesr_bt.data.reader.files import MAX_CELLS, File, as_paths, check_limit, read_files
from mcesr_bt.data.reader.layout import find_layout
from mcesr_bt.data.reader.names import role, spelling
from mcesr_bt.data.reader.options import Notes, Options, option
from mcesr_bt.data.reader.reshape import read_frame
from mcesr_bt.data.reader.returns import compound
from mcesr_bt.data.reader.table import read_table
from mcesr_bt.data.selection import Date, as_names, as_span, find_asset, select
from mcesr_bt.data.spikes import without_spikes
from mcesr_bt.docstrings import filled
from mcesr_bt.errors import DataError, InputError, check_flag, listing

Path = str | os.PathLike[str]

FILE_FORMAT = """date_column
    The name of the dates' column, or its number counting from 1.
dayfirst, date_format
    Whether 01/02/2020 is in February; or the dates' `strptime` format.
decimal, missing
    The decimal mark, "." or ","; and further cells that mean no value.
encoding, sheet
    The code page of text that is not Unicode; and the name of a workbook's sheet."""


class Part(NamedTuple):
    """The prices of one file. `offered` names all its assets, and `taken` the fields read."""

    name: str
    stem: str
    offered: list[str]
    frame: pd.DataFrame | None
    taken: tuple[str, ...]
    returns: bool
    spanning: bool = False


@filled(file_format=FILE_FORMAT)
def read_prices(
    source: Path | Iterable[Path],
    *,
    assets: str | Iterable[str] | None = None,
    start: Date = None,
    end: Date = None,
    returns: bool = False,
    returns_unit: str | None = None,
    bridge_gaps: bool = False,
    price_column: str | int | None = None,
    date_column: str | int | None = None,
    ticker_column: str | int | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    repeats: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    drop_spikes: bool = False,
) -> pd.DataFrame:
    """Adjusted closes from files as they were downloaded or saved.

    The layout, dates and numbers are detected. The keywords settle what a file leaves ambiguous.

    Parameters
    ----------
    source
        A CSV, text, Excel or Parquet file, a gz or zip archive, a folder, or a list of them.
    assets
        Keep only these assets, in this order.
    start, end
        Keep only these dates, both included: a date, "2020-01-31", "2020-01" or 2020.
    returns, returns_unit
        The files hold simple returns per row, in "percent" or "decimal", which are compounded
        from 100. Kenneth French's and CRSP's files need neither.
    bridge_gaps
        A missing return means that the asset did not trade. Otherwise its history starts after
        the last missing return.
    price_column, ticker_column
        A column's name, or its number counting from 1.
    timezone
        The market's time zone, such as "Europe/Madrid", for timestamps in UTC.
    repeats
        "first" or "last": which price counts when a day has several.
    $file_format
    drop_spikes
        Blank and log each price that jumps and returns within five bars. This uses later prices,
        so the newest five bars are left alone.

    Returns
    -------
    DataFrame
        A column of floats per asset, in the files' currency, with NaN where a price is missing.
        The index, "date", holds ascending days with no time zone. `attrs["source"]` describes the
        data in a line, and `attrs["compounded"]` says whether it was made from returns.

    Raises
    ------
    DataError
        If a file cannot be read, is ambiguous, or lacks the assets or dates asked for.
    InputError
        For a keyword with a bad value.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("prices.csv").write_text("Date;A;B\\n30.01.2020;10,5;20\\n31.01.2020;11,0;21\\n")
    >>> read_prices("prices.csv", assets="A")["A"].tolist()
    [10.5, 11.0]
    """
    options = Options(
        returns=returns or returns_unit is not None,
        returns_unit=returns_unit,
        bridge_gaps=bridge_gaps,
        price_column=price_column,
        date_column=date_column,
        ticker_column=ticker_column,
        dayfirst=dayfirst,
        date_format=date_format,
        timezone=timezone,
        decimal=decimal,
        missing=as_names(missing),
        repeats=repeats,
        encoding=encoding,
        sheet=sheet,
    )
    wanted, last, notes = as_names(assets), as_span(start, end)[1], Notes()
    paths = as_paths(source)
    parts, cells = [], 0
    for file in read_files(paths, notes):
        parts.append(part := read_part(file, wanted, options, notes))
        cells += 0 if part.frame is None else part.frame.size
        check_limit("The joined table", cells, MAX_CELLS, "dates times assets")
    parts, wanted = spell_alike(name_after_files(parts), wanted)
    offered = list(dict.fromkeys(name for part in parts for name in part.offered))
    wanted = tuple(find_asset(name, offered) for name in wanted)
    parts = [part for part in parts if part.frame is not None]
    description = describe(parts)

    def as_prices(returns: pd.DataFrame, spanning: bool) -> pd.DataFrame:
        # A gap after the last day asked for must not discard the history before it.
        if last is not None and last >= returns.index[0]:
            returns = returns.loc[:last]
        return compound(returns, bridge_gaps, spanning, notes)

    compounded = any(part.returns for part in parts)
    if not all(part.returns for part in parts):
        # Returns that stood in for a file's prices join the prices of the others.
        parts = [
            part._replace(frame=as_prices(part.frame, True), returns=False)
            if part.spanning and part.frame is not None
            else part
            for part in parts
        ]
    table = join(parts, options, notes)
    if parts[0].returns:
        table = as_prices(table, all(part.spanning for part in parts))
    elif bridge_gaps and not compounded:
        raise InputError("--bridge-gaps (bridge_gaps=) is for returns. Give --returns too.")
    table.attrs.update(source=description, compounded=compounded)
    notes.tell()
    table = select(table, wanted, start, end)
    return without_spikes(table) if check_flag("drop_spikes", drop_spikes) else table


def read_part(file: File, wanted: Sequence[str], options: Options, notes: Notes) -> Part:
    table = read_table(file, options, notes)
    layout = find_layout(table, wanted, options, notes)
    returns = options.returns or table.french
    folded = {spelling(name).casefold() for name in wanted}
    offered = [name or file.stem for name in layout.assets]
    # Columns that nobody asked for are not parsed, so errors in them do not matter.
    picked = bool(wanted) and any(table.header) and layout.ticker is None
    if picked and not (len(offered) == 1 and spelling(file.stem).casefold() in folded):
        chosen = {
            name: n for name, n in layout.assets.items() if spelling(name).casefold() in folded
        }
        if not chosen:
            return Part(file.name, file.stem, offered, None, (), returns)
        layout = layout._replace(assets=chosen)
    frame, taken, returns, spanning = read_frame(table, layout, file.stem, picked, options, notes)
    for field in taken:
        plain = role(field) in ("close", "price") and options.price_column is None
        remark = ", finding no adjusted close" * plain
        if returns and not options.returns:
            remark = " and compounded it from 100, as a plain price misses splits and dividends"
        notes.note(f"Took column {field}{remark}", file.name)
    if table.french:
        notes.note("Compounded the first table of French's percent returns from 100", file.name)
    elif not layout.taken and any(table.header) and layout.ticker is None:
        notes.note("Took each column as an asset", file.name)
    offered = offered if picked else list(frame.columns)
    return Part(file.name, file.stem, offered, frame, taken, returns, spanning)


def spell_alike(parts: list[Part], wanted: Sequence[str]) -> tuple[list[Part], tuple[str, ...]]:
    """Each name in one of its Unicode spellings: the first one met, with its accents composed."""
    known: dict[str, str] = {}

    def spell(name: str) -> str:
        return known.setdefault(spelling(name), unicodedata.normalize("NFC", name))

    spelled = []
    for part in parts:
        offered, frame = list(map(spell, part.offered)), part.frame
        if frame is not None and offered != part.offered:
            frame = frame.rename(columns=spell)
        spelled.append(part._replace(offered=offered, frame=frame))
    return spelled, tuple(map(spell, wanted))


def name_after_files(parts: list[Part]) -> list[Part]:
    """If one-column files share a heading, such as Price, each asset takes its file's name."""
    counts = Counter(part.offered[0] for part in parts if len(part.offered) == 1)
    return [
        part._replace(
            offered=[part.stem],
            frame=None if part.frame is None else part.frame.set_axis([part.stem], axis=1),
        )
        if len(part.offered) == 1 and counts[part.offered[0]] > 1
        else part
        for part in parts
    ]


def join(parts: list[Part], options: Options, notes: Notes) -> pd.DataFrame:
    """All the files on one set of dates. Where they overlap they must agree."""
    frames = [(part.name, part.frame) for part in parts if part.frame is not None]
    if len(frames) == 1 and frames[0][1].columns.is_unique:
        return frames[0][1]
    if len({part.returns for part in parts}) > 1:
        french = listing(part.name for part in parts if part.returns)
        raise DataError(f"{french} holds returns and other files hold prices. Read them apart.")
    days = np.unique(np.concatenate([frame.index.to_numpy() for _, frame in frames]))
    names = pd.Index(list(dict.fromkeys(name for _, frame in frames for name in frame.columns)))
    check_limit("The joined table", len(days) * len(names), MAX_CELLS, "dates times assets")
    values = np.full((len(days), len(names)), np.nan, order="F")
    owners: dict[str, str] = {}
    for file, frame in frames:
        rows = np.searchsorted(days, frame.index.to_numpy())
        for name, new in zip(frame.columns, frame.to_numpy().T, strict=True):
            column = values[:, names.get_loc(name)]
            old = column[rows]
            if name in owners:
                notes.warn("Joined from several files, which must be adjusted alike", name)
                if options.repeats is None and (clash := (old < new) | (old > new)).any():
                    n = clash.argmax()
                    if not frame.columns.is_unique:
                        raise DataError(f"{file}: two columns are named {name!r}. Rename one.")
                    raise DataError(
                        f"{name} on {frame.index[n]:%Y-%m-%d} is {new[n]:.10g} in {file} but "
                        f"{old[n]:.10g} in an earlier file (its first is {owners[name]}). Drop or "
                        f"rename a file, or give {option('repeats')} as last or first."
                    )
            owners.setdefault(name, file)
            stays = np.isnan(new) | (~np.isnan(old) & (options.repeats != "last"))
            column[rows] = np.where(stays, old, new)
    gaps = {file: spacing(frame.index.to_numpy()) for file, frame in frames if len(frame) > 5}
    if gaps and max(gaps.values()) > 3 * min(gaps.values()):
        ends = (min(gaps, key=gaps.__getitem__), max(gaps, key=gaps.__getitem__))
        for file in ends:
            notes.warn("The files differ in frequency", f"{file} (every {gaps[file]:g} days)")
    elif len(owners) > 1 and (~np.isnan(values)).sum(axis=1).max() < 2:
        notes.warn("No two assets have a price on the same date", listing(owners))
    return pd.DataFrame(values, pd.DatetimeIndex(days), names, copy=False)


def describe(parts: list[Part]) -> str:
    files = listing(dict.fromkeys(os.path.basename(part.name) for part in parts), 3)
    fields = dict.fromkeys(field for part in parts for field in part.taken)
    details = [f"column {listing(fields, 3)}"] if fields else []
    details += ["returns compounded from 100"] * any(part.returns for part in parts)
    return f"{files} ({'; '.join(details)})" if details else files

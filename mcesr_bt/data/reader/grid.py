"""Text as lines and cells. They are positions in its bytes, since a string for each is slow."""

from __future__ import annotations

import csv
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

NEWLINE, QUOTE = b'\n"'
# UTF-8 never uses this byte, so it can part cells that contain the separator.
BORDER = b"\xff"
# The bytes of a cell that arrays look at.
WIDEST = 32
# Work on so many items at once stays within the processor's cache.
BLOCK = 1 << 15


def raw_split(row: str, separator: str) -> list[str]:
    if '"' not in row:
        return row.split(separator)
    # Often only the date is quoted, and plain splitting is much faster for the rest.
    end = row.find(separator, row.rfind('"'))
    head, rest = (row, []) if end < 0 else (row[:end], row[end + 1 :].split(separator))
    return next(csv.reader([head], delimiter=separator, skipinitialspace=True)) + rest


def split(row: str, separator: str) -> list[str]:
    return [cell.strip() for cell in raw_split(row, separator)]


def positions(data: bytes, *wanted: int) -> np.ndarray:
    """Where these bytes are."""
    chars, step, found = np.frombuffer(data, np.uint8), 8 * BLOCK, []
    for at in range(0, len(data) + 1, step):
        block = chars[at : at + step]
        hits = block == wanted[0]
        for byte in wanted[1:]:
            hits |= block == byte
        found.append((hits.nonzero()[0] + at).astype(np.int32 if len(data) < 2e9 else np.int64))
    return np.concatenate(found)


class Lines:
    """Some of the lines of a text, in order."""

    def __init__(self, data: bytes, starts: np.ndarray, stops: np.ndarray) -> None:
        self.data, self.starts, self.stops = data, starts, stops

    @classmethod
    def of(cls, text: str) -> Lines:
        data = text.encode(errors="surrogatepass")
        ends = positions(data, NEWLINE)
        edges = np.concatenate([[-1], ends, [len(data)]], dtype=ends.dtype)
        return cls(data, edges[:-1] + 1, edges[1:])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, n: int) -> str:
        return decoded(self.data[self.starts[n] : self.stops[n]])

    def __iter__(self) -> Iterator[str]:
        blocks = (self.take(slice(n, n + 256)).joined() for n in range(0, len(self), 256))
        return itertools.chain.from_iterable(decoded(block).split("\n") for block in blocks)

    def take(self, rows: slice | np.ndarray) -> Lines:
        return Lines(self.data, self.starts[rows], self.stops[rows])

    def joined(self, before: bytes = b"", after: bytes = b"") -> bytes:
        """The lines, with a line break between them and before or after anything added."""
        gaps = (self.starts[1:] != self.stops[:-1] + 1).nonzero()[0]
        starts = [*self.starts[:1].tolist(), *self.starts[gaps + 1].tolist()]
        stops = [*self.stops[gaps].tolist(), *self.stops[-1:].tolist()]
        runs = map(memoryview(self.data).__getitem__, map(slice, starts, stops))
        return b"\n".join([*[before] * bool(before), *runs, *[after] * bool(after)])

    def has(self, text: str) -> bool:
        wanted = text.encode(errors="surrogatepass")
        return wanted in self.data and wanted in self.joined()


class Column(NamedTuple):
    """The distinct cells in the order in which they first appear, and which one each row has."""

    codes: np.ndarray
    cells: list[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Column:
        codes, distinct = pd.factorize(np.array(list(cells), dtype=object))
        return cls(codes, distinct.tolist())

    def cell(self, row: int) -> str:
        return self.cells[self.codes[row]]

    def tolist(self) -> list[str]:
        return list(map(self.cells.__getitem__, self.codes.tolist()))

    def rows_with(self, cells: Iterable[str]) -> list[int]:
        wanted = set(cells)
        return np.take([c in wanted for c in self.cells], self.codes).nonzero()[0].tolist()

    def first_row(self, code: int) -> int:
        return int((self.codes == code).argmax())

    def take(self, rows: slice | np.ndarray) -> Column:
        if isinstance(rows, slice) and not rows.start:
            return Column(self.codes[rows], self.cells[: self.codes[rows].max() + 1])
        codes, kept = pd.factorize(self.codes[rows])
        return Column(codes, list(map(self.cells.__getitem__, kept.tolist())))


class Grid(NamedTuple):
    """The cells of some lines. Those that a row lacks are empty."""

    data: bytes
    borders: np.ndarray
    """The position before each cell, and after the last."""
    firsts: np.ndarray
    """Each row's first border."""
    widths: np.ndarray
    regular: bool
    """Whether all quotes enclose whole cells, and so mean the same to every parser."""

    @classmethod
    def of(cls, lines: Lines, separator: str) -> Grid:
        # The zeros give every line a break before it, and every cell `WIDEST` bytes to look at.
        data, border = lines.joined(b"\0", bytes(WIDEST)), separator.encode(errors="surrogatepass")
        regular = True
        if QUOTE in data or len(border) > 1:
            bare = unquoted(data, border)
            if bare is None:
                rows = (raw_split(row, separator) for row in lines)
                cells = ((cell.encode(errors="surrogatepass") for cell in row) for row in rows)
                bare, regular = b"\n".join([b"", *map(BORDER.join, cells), bytes(WIDEST)]), False
            data, border = bare, BORDER
        borders = positions(data, NEWLINE, *border)
        breaks = (np.frombuffer(data, np.uint8)[borders] == NEWLINE).nonzero()[0]
        return cls(data, borders, breaks[:-1], breaks[1:] - breaks[:-1], regular)

    def take(self, rows: slice | np.ndarray) -> Grid:
        return self._replace(firsts=self.firsts[rows], widths=self.widths[rows])

    def spans(self, columns: list[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and length of each cell in these columns, row by row."""
        at = self.firsts[:, None] + columns
        starts = self.borders.take(at, mode="clip") + 1
        lengths = self.borders[1:].take(at, mode="clip") - starts
        if self.widths.min() <= np.max(columns):
            lengths[self.widths[:, None] <= columns] = 0
        return starts.ravel(), lengths.ravel()

    def chars(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """A row of bytes for each span: its first `WIDEST`, or zeros up to a multiple of 8."""
        width = min(-8 * (-int(lengths.max()) // 8), WIDEST) or 8
        kind = np.dtype((np.void, width))
        windows: np.ndarray = np.ndarray(len(self.data) - width + 1, kind, self.data, strides=1)
        masks = MASKS[: width + 1, :width].copy().view(kind)[:, 0]
        chars = windows[starts].view(np.uint8)
        chars &= masks.take(lengths, mode="clip").view(np.uint8)
        return chars.reshape(-1, width)

    def texts(self, starts: np.ndarray, lengths: np.ndarray) -> list[str]:
        chars = self.chars(starts, lengths)
        cells = chars.view(f"S{chars.shape[1]}")[:, 0].tolist()
        for n in (lengths > WIDEST).nonzero()[0].tolist():
            cells[n] = self.data[starts[n] : starts[n] + lengths[n]]
        return decoded(b"\n".join(cells)).split("\n")

    def distinct(self, starts: np.ndarray, lengths: np.ndarray) -> Column:
        """The spans, less the space around them. Only one of each kind becomes a string."""
        chars = self.chars(starts, lengths)
        codes, kinds = pd.factorize(chars.view(np.uint64)[:, 0])
        rest = list(chars.view(np.uint32).T[2 : (lengths.max() + 3) // 4])
        if lengths.max() > WIDEST:
            rest.append(np.where(lengths > WIDEST, starts, 0))
        for part in rest:
            if len(kinds) < len(codes):
                codes, kinds = pd.factorize(codes << 32 | part)
        rows = np.empty(len(kinds), dtype=np.intp)
        rows[codes] = np.arange(len(codes))
        cells = self.texts(starts[rows], lengths[rows])
        stripped = list(map(str.strip, cells))
        if stripped == cells and lengths.max() <= WIDEST:
            return Column(codes, cells)
        merged = Column.of(stripped)
        return Column(merged.codes[codes], merged.cells)

    def column(self, n: int) -> Column:
        return self.distinct(*self.spans([n]))


MASKS = 255 * np.tri(WIDEST + 1, WIDEST, -1, dtype=np.uint8)


def decoded(data: bytes) -> str:
    return data.decode(errors="surrogatepass")


def unquoted(data: bytes, separator: bytes) -> bytes | None:
    """With `BORDER` between the cells and no quotes, if these only ever enclose a whole cell."""
    quotes = positions(data, QUOTE)
    if len(separator) > 1 or len(quotes) % 2:
        return None
    chars = np.frombuffer(data, np.uint8)
    beside = np.concatenate([chars[quotes[::2] - 1], chars[quotes[1::2] + 1]])
    outside = ~np.logical_xor.accumulate(chars == QUOTE)
    if not np.isin(beside, [NEWLINE, *separator]).all() or not outside[chars == NEWLINE].all():
        return None
    marked = chars | (outside & (chars == separator[0])) * np.uint8(*BORDER)
    return marked.tobytes().translate(None, b'"')

"""Text as lines and cells. They are positions in its bytes, since a string for each is slow."""

from __future__ import annotations

import csv
import functools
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
MASKS = 255 * np.tri(WIDEST + 1, WIDEST, -1, dtype=np.uint8)
MIX = np.uint64(0x9E3779B97F4A7C15)  # odd, and with bits that look random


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
    kind: type[np.integer] = np.int32 if len(data) < 2e9 else np.int64
    for at in range(0, len(data) + 1, step):
        block = chars[at : at + step]
        hits = block == wanted[0]
        for byte in wanted[1:]:
            hits |= block == byte
        found.append(hits.nonzero()[0].astype(kind) + kind(at))
    return np.concatenate(found)


class Lines:
    """Some of the lines of a text, in order."""

    def __init__(self, data: bytes, starts: np.ndarray, stops: np.ndarray) -> None:
        self.data, self.starts, self.stops = data, starts, stops

    @classmethod
    def of(cls, text: str) -> Lines:
        data = encoded(text)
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
        return encoded(text) in self.data and encoded(text) in self.joined()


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
    quoted: bool
    """Whether `data` still has the quotes around some cells."""
    regular: bool
    """Whether all quotes enclose whole cells, and so mean the same to every parser."""

    @classmethod
    def of(cls, lines: Lines, separator: str) -> Grid:
        # The zeros give every line a break before it, and every cell `WIDEST` bytes to look at.
        data = lines.joined(b"\0", bytes(WIDEST))
        borders = find_borders(data, ord(separator)) if separator.isascii() else None
        regular = borders is not None
        if borders is None:
            rows = (BORDER.join(map(encoded, raw_split(row, separator))) for row in lines)
            data = b"\n".join([b"", *rows, bytes(WIDEST)])
            borders = positions(data, NEWLINE, *BORDER)
        breaks = positions(bytes_at(data, borders), NEWLINE)
        return cls(data, borders, breaks[:-1], np.diff(breaks), regular and QUOTE in data, regular)

    def take(self, rows: slice | np.ndarray) -> Grid:
        return self._replace(firsts=self.firsts[rows], widths=self.widths[rows])

    def spans(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and length of each cell in these columns, row by row."""
        at = self.firsts[:, None] + columns
        starts = self.borders.take(at, mode="clip") + np.intp(1)
        lengths = self.borders[1:].take(at, mode="clip") - starts
        if self.quoted:
            enclosed = np.frombuffer(self.data, np.uint8).take(starts) == QUOTE
            starts, lengths = starts + enclosed, lengths - 2 * enclosed
        if self.widths.min() <= columns.max():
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

    def kinds(self, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A code for each span, and a span for each code, in the order of first appearance."""
        words = self.chars(starts, lengths).view(np.uint64).T
        codes, keys = pd.factorize(functools.reduce(lambda key, word: key * MIX + word, words))
        samples = np.empty(len(keys), dtype=np.intp)
        samples[codes] = np.arange(len(codes))
        # Equal keys and equal first words leave the last word equal too.
        if lengths.max() > WIDEST or any((w[samples].take(codes) != w).any() for w in words[:-1]):
            spans = map(slice, starts.tolist(), (starts + lengths).tolist())
            codes, _ = pd.factorize(np.array([self.data[span] for span in spans], dtype=object))
            samples = np.unique(codes, return_index=True)[1]
        return codes, samples

    def texts(self, starts: np.ndarray, lengths: np.ndarray) -> list[str]:
        chars = self.chars(starts, lengths)
        # ASCII needs no decoding.
        cells = chars.astype(np.uint32).view(f"U{chars.shape[1]}")[:, 0].tolist()
        if lengths.max() > WIDEST or chars.max() > 127:
            for n in ((lengths > WIDEST) | (chars > 127).any(axis=1)).nonzero()[0].tolist():
                cells[n] = decoded(self.data[starts[n] : starts[n] + lengths[n]])
        return cells

    def blocks(self, columns: list[int]) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some rows at a time, with their spans in these columns."""
        step, wanted = BLOCK // len(columns) + 1, np.array(columns)
        for first in range(0, len(self.widths), step):
            rows = slice(first, first + step)
            yield rows, *self.take(rows).spans(wanted)

    def column(self, n: int) -> Column:
        """The cells, less the space around them. Only one of each kind becomes a string."""
        codes, found, count = np.empty(len(self.widths), dtype=np.intp), [], 0
        for rows, starts, lengths in self.blocks([n]):
            kinds, samples = self.kinds(starts, lengths)
            codes[rows], count = kinds + count, count + len(samples)
            found.append((starts[samples], lengths[samples]))
        starts, lengths = map(np.concatenate, zip(*found, strict=True))
        if len(found) > 1:
            kinds, samples = self.kinds(starts, lengths)
            codes, starts, lengths = kinds.take(codes), starts[samples], lengths[samples]
        cells = self.texts(starts, lengths)
        if (stripped := list(map(str.strip, cells))) == cells:
            return Column(codes, cells)
        merged = Column.of(stripped)
        return Column(merged.codes[codes], merged.cells)


def decoded(data: bytes) -> str:
    return data.decode(errors="surrogatepass")


def encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def bytes_at(data: bytes, places: np.ndarray) -> bytes:
    chars, starts = np.frombuffer(data, np.uint8), range(0, len(places), BLOCK)
    return b"".join(chars.take(places[at : at + BLOCK]).tobytes() for at in starts)


def find_borders(data: bytes, separator: int) -> np.ndarray | None:
    """The line breaks and the separators outside quotes, if these only enclose whole cells."""
    if QUOTE not in data:
        return positions(data, NEWLINE, separator)
    places = positions(data, NEWLINE, separator, QUOTE)
    marks = np.frombuffer(bytes_at(data, places), np.uint8)
    is_quote = marks == QUOTE
    inside = np.logical_xor.accumulate(is_quote)
    is_border = ~(is_quote | inside)
    # An opening quote must come straight after a border, and a closing one straight before one.
    touching = places[1:] - places[:-1] == 1
    stray = (is_quote & inside)[1:] & ~(touching & is_border[:-1])
    stray |= (is_quote & ~inside)[:-1] & ~(touching & is_border[1:])
    return None if (stray | (inside & (marks == NEWLINE))[1:]).any() else places.compress(is_border)

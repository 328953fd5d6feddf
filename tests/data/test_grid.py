"""The work on whole arrays, against Python's `csv`, `float` and `datetime`."""

import csv
import datetime
import io
import random
from decimal import Decimal

import numpy as np
import pytest

from mcesr_bt.data.reader import grid as grids
from mcesr_bt.data.reader.decimals import read_decimals
from mcesr_bt.data.reader.grid import Grid, Lines
from mcesr_bt.data.reader.stamps import stamped_days

CELLS = ["", " A", "A", "A\xa0", "1,5", "a;b", "Nestlé", "日本", "x" * 32, "x" * 33, "x" * 33 + "y"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(grids, "BLOCK", 64)


def as_floats(cells, mark="."):
    values = read_decimals(Grid.of(Lines.of("\n".join(cells)), ";"), [0], mark, {"null"})
    return None if values is None else values[:, 0].tolist()


@pytest.mark.parametrize("separator", ",\t§")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("more", [[], ['5" disk']])
def test_cells_are_those_that_csv_wrote(separator, quoting, more):
    rng, text = random.Random(0), io.StringIO()
    rows = [rng.choices(CELLS + more, k=rng.randint(1, 4)) for _ in range(200)]
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    kept = np.array(sorted(rng.sample(range(200), 150)))
    grid = Grid.of(Lines.of(text.getvalue()).take(kept), separator)
    assert grid.widths.tolist() == [len(rows[n]) for n in kept]
    for column in range(5):
        cells = ["".join(rows[n][column : column + 1]).strip() for n in kept]
        assert grid.column(column).tolist() == cells
        assert grid.column(column).cells == list(dict.fromkeys(cells))


def test_cells_with_one_key_stay_apart(monkeypatch):
    monkeypatch.setattr(grids, "MIX", np.uint64(0))
    cells = ["2020-01-31", "2020-03-31", "2020-01-31"]
    assert Grid.of(Lines.of("\n".join(cells)), ",").column(0).tolist() == cells


@pytest.mark.parametrize("mark", ".,")
def test_decimals_are_rounded_as_by_float(mark):
    rng, cells = random.Random(0), ["5.", ".5", "-.5", "007", "9" * 18]
    for _ in range(2000):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 18)))
        at = rng.randint(0, len(digits))
        cells.append(f"{rng.choice(['', '-'])}{digits[:at]}.{digits[at:]}")
        # Halfway between two floats, or as near to that as 18 digits come.
        low = 2 ** rng.uniform(0, 59)
        cells.append(f"{Decimal(low) + Decimal(np.spacing(low)) / 2:.18g}")
    assert as_floats([cell.replace(".", mark) for cell in cells], mark) == list(map(float, cells))


@pytest.mark.parametrize("cell", ["1.2.3", "1-2", "--1", "-", ".", "1e3", "1,5", "1 2", "9" * 19])
def test_other_cells_are_no_plain_decimals(cell):
    assert as_floats(["1.5", cell]) is None
    assert np.isnan(as_floats(["1.5", "null", ""])).tolist() == [False, True, True]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y %H:%M", "%Y-%m-%d 23:00:00-05:00"]
)
def test_stamps_give_their_days(form):
    days = [datetime.date(1700, 1, 1) + datetime.timedelta(n) for n in range(0, 182_621, 97)]
    assert stamped_days([day.strftime(form) for day in days], None).tolist() == days


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-01-31", "1900-02-29"],
        ["2020-01-31", "2020-13-01"],
        ["2020-01-31", "2020-02-00"],
        ["2020-01-31", "2200-01-01"],
        ["2020-01-31", "2020-02-0x"],
        ["01/02/2020", "02/02/2020"],
        ["13/01/2020", "01/14/2020"],
    ],
)
def test_doubtful_stamps_are_left_for_a_closer_look(cells):
    assert stamped_days(cells, None) is None

"""Limits on the weights, as users state them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd

from mcesr_bt.errors import InputError, LimitsError, check_flag, check_number, listing
from mcesr_bt.portfolio.moments import Array
from mcesr_bt.portfolio.region import Region

Bound: TypeAlias = "float | Mapping[Any, float] | None"
Groups: TypeAlias = "Mapping[str, tuple[Sequence[Any], float | None, float | None]] | None"
Function = TypeVar("Function", bound=Callable[..., Any])


class LimitKeywords(TypedDict, total=False):
    """The keywords that every portfolio function takes."""

    allow_short: bool
    min_weight: Bound
    max_weight: Bound
    max_gross: float | None
    groups: Groups


@dataclass(frozen=True)
class Limits:
    """Checked limits. All are shares of the portfolio's value."""

    allow_short: bool = False
    min_weight: Bound = None
    max_weight: Bound = None
    max_gross: float | None = None
    groups: Groups = None

    def __post_init__(self) -> None:
        check_flag("allow_short", self.allow_short)
        for name in ("min_weight", "max_weight"):
            if isinstance(getattr(self, name), pd.Series):
                object.__setattr__(self, name, getattr(self, name).to_dict())
            bound = getattr(self, name)
            for value in bound.values() if isinstance(bound, Mapping) else [bound]:
                self._check_share(name, value)
        if self.max_gross is not None and check_number("max_gross", self.max_gross) < 1:
            raise LimitsError(
                f"max_gross={self.max_gross} is below 1, the gross exposure of any fully "
                "invested portfolio. Use 1.6 for 130/30, or 2 for 150/50."
            )
        if self.groups is not None:
            self._check_groups(self.groups)

    def _check_share(self, name: str, value: Any) -> None:
        if value is None:
            return
        share = check_number(name, value)
        if share < 0 and not self.allow_short:
            raise LimitsError(
                f"{name}={value} is a short position, but allow_short=False. "
                "Set allow_short=True, or use a limit of 0 or more."
            )
        if share > 1 and not self.allow_short:
            raise LimitsError(
                f"{name}={value} is more than the whole portfolio. "
                f"Limits are decimals: for {share:g}%, write {share / 100:g}."
            )

    def _check_groups(self, groups: Any) -> None:
        form = "Write groups as {'banks': (['BBVA', 'SAN'], 0.0, 0.3)}: members, least, most."
        if not isinstance(groups, Mapping):
            raise InputError(f"groups is {groups!r}. {form}")
        for name, group in groups.items():
            is_triple = isinstance(group, (tuple, list)) and len(group) == 3
            if not is_triple or isinstance(group[0], str) or not isinstance(group[0], Collection):
                raise InputError(f"Group {name!r} is {group!r}. {form}")
            for share in group[1:]:
                self._check_share(f"the limit of group {name!r}", share)

    def among(self, names: Iterable[Hashable]) -> Limits:
        """The same limits for a universe of only these assets."""
        kept = set(names)

        def narrow(bound: Bound) -> Bound:
            if not isinstance(bound, Mapping):
                return bound
            return {name: value for name, value in bound.items() if name in kept}

        groups = {
            name: ([member for member in members if member in kept], least, most)
            for name, (members, least, most) in (self.groups or {}).items()
        }
        lower, upper = narrow(self.min_weight), narrow(self.max_weight)
        return replace(self, min_weight=lower, max_weight=upper, groups=groups)

    def region(self, names: pd.Index) -> Region:
        """The portfolios of these assets that the limits allow."""
        shorts = bool(self.allow_short) and self.max_gross != 1
        split = shorts and self.max_gross is not None
        found = list(self._inequalities(names))
        labels = [label for label, _, _ in found]
        offsets = np.array([offset for _, _, offset in found])
        # Weights add up to 1, so a constant can be folded into every coefficient.
        rows = np.array([row for _, row, _ in found]).reshape(-1, len(names)) + offsets[:, None]
        box = self._box(names, shorts) if labels and not split and not self.groups else None
        if split and self.max_gross is not None:
            gross = np.repeat([self.max_gross - 1, -self.max_gross - 1], len(names))
            rows = np.vstack([np.hstack([rows, -rows]), gross])
            offsets = np.append(offsets, self.max_gross)
            labels.append(f"max_gross={self.max_gross}")
        return Region(rows, offsets, labels, split or not shorts, split, box)

    def _box(self, names: pd.Index, shorts: bool) -> Array:
        """Each asset's lower bound, and in a second row its upper bound."""
        box = np.empty((2, len(names)))
        for side, bound in zip(box, (self.min_weight, self.max_weight), strict=True):
            side[:] = [bound.get(name) for name in names] if isinstance(bound, Mapping) else bound
        # None has become NaN, which fmax and fmin pass over.
        return np.array([np.fmax(box[0], -np.inf if shorts else 0.0), np.fmin(box[1], np.inf)])

    def _inequalities(self, names: pd.Index) -> Iterator[tuple[str, Array, float]]:
        """Each limit as its label, a row and an offset, with row @ weights + offset >= 0."""
        if self.min_weight is None and self.max_weight is None and not self.groups:
            return
        places = {name: place for place, name in enumerate(names.tolist())}

        def total_of(members: Collection[Hashable], owner: str) -> Array:
            if unknown := [member for member in members if member not in places]:
                raise InputError(
                    f"{owner} names {listing(unknown)}, but the assets are {listing(names)}. "
                    "Correct the name, or remove it."
                )
            row = np.zeros(len(names))
            row[[places[member] for member in members]] = 1.0
            return row

        for key, sign in (("min_weight", 1.0), ("max_weight", -1.0)):
            bound = getattr(self, key)
            if bound is None:
                continue
            by_name = isinstance(bound, Mapping)
            for name, share in (bound if by_name else dict.fromkeys(places, bound)).items():
                row = total_of([name], key)
                implied = key == "min_weight" and share == 0 and not self.allow_short
                if share is not None and not implied:
                    label = f"{key}[{name!r}]={share}" if by_name else f"{key}={share}"
                    yield label, sign * row, -sign * share
        for name, (members, least, most) in (self.groups or {}).items():
            row = total_of(members, f"Group {name!r}")
            if least is not None:
                yield f"at least {least} in group {name!r}", row, -least
            if most is not None:
                yield f"at most {most} in group {name!r}", -row, most


def takes_limits(function: Function) -> Function:
    """Show each limit by name in the signature of a function that ends in `**limits`."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    named += [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(Limits).parameters.values()]
    vars(function)["__signature__"] = signature.replace(parameters=named)
    return function

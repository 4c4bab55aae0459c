"""Pairs that an edge list gives more than once."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.pairs.edges import EdgeList
from subot.networks.reading.pairs.totals import adds_up
from subot.networks.reading.request import flag

_YEARS = r"(18|19|20)\d\d([-/–](\d\d|\d{4})|[- ]?[QM]\d\d?)?"
_OPPOSITES = {"import", "export"}, {"inflow", "outflow"}, {"in", "out"}


class Split(NamedTuple):
    """A column in which the rows of some pair differ."""

    name: str
    codes: np.ndarray
    levels: pd.Index

    def pick(self, edges: EdgeList) -> str:
        return edges.sheet.source.flag("where", f"{self.name}={self.levels[-1]}")

    def __str__(self) -> str:
        return f"{self.name!r} ({listed(self.levels, 5)})"


def splits(edges: EdgeList, taken: Collection[int]) -> list[Split]:
    """Those with the fewest values first. A column of amounts tells no rows apart."""
    sheet, pair = edges.sheet, pd.factorize(edges.pair)[0]
    found = []
    for place in sheet.places:
        name = sheet.name(place)
        if place in taken or place in edges.ends or columns.is_counter(sheet.header[place]):
            continue
        is_amount = columns.has(name, columns.FLOW | columns.WEIGHT | columns.COORDINATE)
        is_cost = columns.is_cost(name) and not all(map(columns.is_year, sheet.sample(place)))
        is_kind = columns.has(name, columns.CODE | {"type"})
        if (is_amount or is_cost) and not (is_kind or sheet.holds_text(place)):
            continue
        codes, levels = sheet.labels(place)
        if _differs_within(pair, codes):
            found.append(Split(name, codes, levels))
    return sorted(found, key=lambda split: len(split.levels))


def lines_to_sum(edges: EdgeList, flows: np.ndarray, taken: Collection[int]) -> np.ndarray:
    """Which lines make up the flow. A level such as `All` stands for the others."""
    sheet, source = edges.sheet, edges.sheet.source
    allowed = {sheet.name(sheet.place_of(name)) for name in source.options.sum_over}
    pair, known = pd.factorize(edges.pair)[0], np.nan_to_num(flows)
    kept, summed = np.ones(len(flows), bool), []
    for split in splits(edges, taken):
        if not _differs_within(pair[kept], split.codes[kept]):
            continue
        is_period = _is_period(split)
        if split.name in allowed:
            summed.append(split)
        elif (total := _total_level(split, pair, known * kept, not is_period)) is not None:
            kept &= split.codes == total
            source.note(
                f"in the column {split}, {split.levels[total]!r} is the total of the others, so"
                f" only its rows were used. To add them all up, give {flag('sum_over', split.name)}"
            )
        elif is_period or _are_measures(split) or _has_total(split):
            raise ValueError(
                f"{source}: the rows of a pair differ in {split}. Pick one, as in"
                f" {split.pick(edges)}, or add them up with {flag('sum_over', split.name)}"
            )
        else:
            summed.append(split)
    if repeats := int(kept.sum()) - np.unique(pair[kept]).size:
        differ = " and ".join(map(str, summed[:3]))
        why = (
            f"whose rows differ in {differ}" if summed else "whose rows no other column tells apart"
        )
        pick = f". To pick one, give {summed[0].pick(edges)}" if summed else ""
        if not summed and not _differs_within(pair[kept], known[kept]):
            pick = ". Their flows are equal too, so they may be copies"
        source.note(f"{repeats:,} repeated pair(s) were summed, {why}{pick}")
    return kept


def _are_measures(split: Split) -> bool:
    """Whether the levels are different things, whose sum means nothing."""
    levels = {columns.plain(level).removesuffix("s") for level in split.levels[:20]}
    is_trade = columns.has(split.name, frozenset({"flow", "trade"}))
    return (
        columns.has(split.name, columns.MEASURE)
        or not levels.isdisjoint(columns.DERIVED)
        or any(pair <= levels for pair in _OPPOSITES)
        or (is_trade and levels in ({"m", "x"}, {"1", "2"}))  # imports and exports, by their codes
    )


def _is_period(split: Split) -> bool:
    """Whether the levels are years or dates, and not the parts of a year."""
    name = split.name
    is_named = columns.has(name, columns.PERIOD) and not columns.has(name, columns.PART_OF_A_YEAR)
    return is_named or all(re.fullmatch(_YEARS, level) for level in split.levels)


def _differs_within(pair: np.ndarray, codes: np.ndarray) -> bool:
    of_pair = np.empty(pair.max() + 1, codes.dtype)
    of_pair[pair] = codes
    return bool((of_pair[pair] != codes).any())


def _has_total(split: Split) -> bool:
    exact = (level for level in split.levels[:1000] if len(columns.words(level)) == 1)
    return any(map(columns.is_total, exact))


def _total_level(split: Split, pair: np.ndarray, flows: np.ndarray, by_sums: bool) -> int | None:
    level = int(np.bincount(split.codes, flows).argmax())
    is_level = split.codes == level
    total, parts = (np.bincount(pair, flows * lines) for lines in (is_level, ~is_level))
    name = split.levels[level]
    if columns.is_total(name) or columns.plain(name) in ("both", "bothsexes"):
        # the parts may be withheld, or not all listed
        return level if adds_up(np.maximum(total, parts), total) else None
    sums = np.count_nonzero(np.bincount(pair, (flows > 0) & ~is_level) > 1)
    is_telling = by_sums and sums >= 3 and len(split.levels) > 2  # two levels may just be alike
    return level if is_telling and adds_up(total, parts) else None

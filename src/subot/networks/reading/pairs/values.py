"""Reads costs or covariates between given nodes, from a file that may hold more."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from subot.networks.reading.columns import unit_of
from subot.networks.reading.nodes.sides import Side, self_links
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.pairs.edges import EdgeList
from subot.networks.reading.pairs.layout import open_pairs
from subot.networks.reading.pairs.matrix import Matrix
from subot.networks.reading.pairs.repeats import splits
from subot.networks.reading.request import Source

UNLISTED = "unlisted"  # how --as-zero names the pairs that have no value of a covariate
DASHES = ("-", "--", "–", "—", ".", "..", "...", "…", "x", ":")  # no cost, as NA is


@dataclass(frozen=True)
class PairValues:
    """A matrix, or one column of an edge list."""

    table: EdgeList | Matrix
    what: str  # "cost", or a covariate's name
    place: int = 0
    weights: np.ndarray | None = None  # of the lines, for averaging

    @staticmethod
    def of_file(
        source: Source, what: str, sides: Sequence[Side], ends: Sequence[str] = ()
    ) -> "PairValues":
        table = open_pairs(source, (len(sides[0].labels), len(sides[1].labels)), ends)
        if isinstance(table, EdgeList):
            return PairValues.of_column(table, table.value_column(what), what)
        if not table.labelled:
            origins = sides[0].labels_for(len(table.origins), source)
            destinations = sides[1].labels_for(len(table.destinations), source)
            table = replace(table, origins=origins, destinations=destinations)
        if what == "cost":
            source.metric = "as given"
            source.unit = unit_of(source.columns.get("labels", "")) or unit_of(source.sheet or "")
        return PairValues(table, what)

    @staticmethod
    def of_column(
        edges: EdgeList, place: int, what: str, weights: np.ndarray | None = None
    ) -> "PairValues":
        edges.take(place, what if what == "cost" else f"covariate:{what}")
        if what == "cost":
            source, name = edges.sheet.source, edges.sheet.header[place]
            source.metric, source.unit = name, unit_of(name)
        return PairValues(edges, what, place, weights)

    @property
    def source(self) -> Source:
        return self.table.sheet.source if isinstance(self.table, EdgeList) else self.table.source

    @property
    def labels(self) -> pd.Index:
        return self.table.origins.union(self.table.destinations)

    def between(self, rows: pd.Index, cols: pd.Index) -> np.ndarray:
        """NaN where there is none. Values that are given one way only are mirrored."""
        values, source = self.as_given(rows, cols), self.source
        mirror = source.options.mirror
        if mirror and self.what != "cost":
            mirror = None
        if mirror is False or (mirror is None and source.role == "flows"):
            return values
        is_link = np.ones(values.shape, bool)
        is_link[self_links(rows, cols)] = False
        gaps, zeros = np.isnan(values) & is_link, (values == 0) & is_link
        is_triangle = self.what == "cost" and zeros.sum() >= (1 if mirror else 3)
        if not (gaps.any() or is_triangle):
            return values
        back = self.as_given(cols, rows).T
        both_ways = is_link & ~gaps & ~np.isnan(back)
        if is_triangle and both_ways.any() and (zeros != (back == 0))[both_ways].all():
            gaps |= zeros & both_ways
            why = "every cost is 0 in one of its two directions, as in a triangle filled with zeros"
        elif mirror or not both_ways.any():
            why = f"the {self.what} is given in one direction only"
        else:
            return values
        if (gaps := gaps & ~np.isnan(back)).any():
            values[gaps] = back[gaps]
            undo = ". If that is wrong, give --no-mirror" * (not mirror)
            source.note(f"{why}, so {gaps.sum():,} pair(s) were mirrored from the way back{undo}")
        return values

    def as_given(self, rows: pd.Index, cols: pd.Index) -> np.ndarray:
        table = self.table
        row, col = rows.get_indexer(table.origins), cols.get_indexer(table.destinations)
        is_unused_self = self.source.options.no_self_links
        if isinstance(table, Matrix):
            unused = (row < 0)[:, None] | (col < 0)
            unused[self_links(table.origins, table.destinations)] |= is_unused_self
            given = pd.DataFrame(
                table.numbers(unused, DASHES).values, table.origins, table.destinations, copy=False
            )
            return np.array(given.reindex(index=rows, columns=cols), order="C")
        row, col = row[table.row], col[table.col]
        unused = (row < 0) | (col < 0)
        if is_unused_self:
            unused |= table.destinations.get_indexer(table.origins)[table.row] == table.col
        (given,), _ = read_numbers(table.sheet, [self.place], unused, DASHES)
        used = ~np.isnan(given)
        pair, given = row[used] * len(cols) + col[used], given[used]
        values = np.full(len(rows) * len(cols), np.nan)
        values[pair] = given
        if (clash := values[pair] != given).any():
            if self.source.options.average_costs:
                self._average(values, pair, given, used)
            else:
                line = int(clash.argmax())
                i, j = divmod(int(pair[line]), len(cols))
                raise ValueError(
                    f"{self.source} gives two values of the {self.what} from {rows[i]!r} to"
                    f" {cols[j]!r}: {given[line]:g} and {values[pair[line]]:g}. {self._mend(table)}"
                )
        return values.reshape(len(rows), len(cols))

    def _average(
        self, values: np.ndarray, pair: np.ndarray, given: np.ndarray, used: np.ndarray
    ) -> None:
        codes, pairs = pd.factorize(pair)
        weights = np.ones(len(pair)) if self.weights is None else np.nan_to_num(self.weights[used])
        weights = np.where(np.bincount(codes, weights)[codes] > 0, weights, 1.0)
        weighted = np.multiply(weights, given, out=np.zeros(len(pair)), where=weights > 0)
        values[pairs] = np.bincount(codes, weighted) / np.bincount(codes, weights)
        by = "" if self.weights is None else ", weighted by their flow"
        self.source.note(f"the {self.what} of a pair is the mean over its rows{by}")

    def _mend(self, edges: EdgeList) -> str:
        if found := splits(edges, [self.place]):
            return (
                f"The rows differ in {found[0]}: pick one, as in {found[0].pick(edges)}, or give"
                " --average-costs"
            )
        return "Keep one, or give --average-costs"

    def note_stand_ins(self, costs: np.ndarray) -> None:
        """Routing tools write such numbers for no route."""
        finite = np.isfinite(costs)
        for end in costs.min(where=finite, initial=0), costs.max(where=finite, initial=0):
            if re.fullmatch(r"-9{2,}|9{4,}", text := f"{end:.15g}"):
                self.source.note(f"{text} was taken for a cost. If it means no link, write inf")

    def refuse_gaps(
        self, values: np.ndarray, rows: pd.Index, cols: pd.Index, unlisted: np.ndarray | None
    ) -> None:
        """Name the first pair that has no value, and the flag that would mend it."""
        if not (gaps := np.isnan(values)).any():
            return
        count, diagonal = int(gaps.sum()), self_links(rows, cols)
        on_diagonal = int(gaps[diagonal].sum())
        if count > on_diagonal:
            gaps[diagonal] = False
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        is_cost = self.what == "cost"
        as_file = "--coordinates or --cost in place of --cost-column" if is_cost else "it in a file"
        if unlisted is not None and unlisted[i, j] and count > on_diagonal:
            mend = "Pairs that the flows do not list are zero flows, which need one too. "
            mend += f"Give {as_file}" if self.source.role == "flows" else "Add them"
            mend += ", or give --only-listed to leave those pairs out of the fit"
        elif count == on_diagonal:
            mend = "Add it, or give --no-self-links"
        else:
            mend = "Add it" + ", as inf if the link is forbidden" * is_cost
        if (
            is_cost
            and count > on_diagonal
            and not np.isnan(self.as_given(cols, rows).T[gaps]).any()
        ):
            mend += ". If costs are the same both ways, give --mirror"
        if not is_cost:
            mend += f". If a pair with none has 0, give {self.source.flag('as_zero', UNLISTED)}"
        if count > on_diagonal > 0:
            mend += ". Self-links have none either: if there are none, give --no-self-links"
        others = f" (nor for {count - 1:,} more)" if count > 1 else ""
        what = "cost" if is_cost else f"value of {self.what!r}"
        raise ValueError(
            f"{self.source} has no {what} from {rows[i]!r} to {cols[j]!r}{others}. {mend}"
        )

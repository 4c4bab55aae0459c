"""An edge list, and which of its columns holds the value."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet, respelt


@dataclass(frozen=True)
class EdgeList:
    sheet: Sheet
    ends: tuple[int, int]  # the columns of the origins and the destinations
    row: np.ndarray  # each line's place in `origins`
    col: np.ndarray
    origins: pd.Index
    destinations: pd.Index

    @staticmethod
    def of(sheet: Sheet, origin: int, destination: int, has_header: bool = True) -> "EdgeList":
        source = sheet.source
        if origin == destination or len(source.given_columns()) > 4:
            raise ValueError(f"--columns needs different names, ORIGIN,DEST,WEIGHT, for {source}")
        source.layout = "an edge list" + " with no header" * (not has_header)
        source.columns |= {"origin": sheet.name(origin), "destination": sheet.name(destination)}
        sides = _filled_down(*sheet.labels(origin), source), sheet.labels(destination)
        if source.role == "flows":
            for note in source.reading.spelling.reconcile(sides[0][1], sides[1][1]):
                source.note(note)
        (row, origins), (col, destinations) = (respelt(*side, source) for side in sides)
        return EdgeList(sheet, (origin, destination), row, col, origins, destinations)

    def only(self, lines: np.ndarray) -> "EdgeList":
        """These lines, and the nodes that they name."""
        (rows, row), (cols, col) = (
            np.unique(codes[lines], return_inverse=True) for codes in (self.row, self.col)
        )
        nodes = {"origins": self.origins[rows], "destinations": self.destinations[cols]}
        return replace(self, sheet=self.sheet.only(lines), row=row, col=col, **nodes)

    @property
    def pair(self) -> np.ndarray:
        """Each line's place in the flattened matrix."""
        pair = np.multiply(self.row, len(self.destinations), dtype=np.int64)
        return np.add(pair, self.col, out=pair)

    def take(self, place: int, what: str) -> int:
        """Record a column's role."""
        source, name = self.sheet.source, self.sheet.name
        source.columns[what] = name(place)
        used = source.columns.values()
        source.ignored = [name(k) for k in self.sheet.places if name(k) not in used]
        source.ignored = [name for name in source.ignored if name != "#1"]
        return place

    def flow_column(self, taken: Collection[int]) -> int | None:
        """None if the flow is the number of rows."""
        sheet, header = self.sheet, self.sheet.header
        source, given = sheet.source, self._given_value()
        if source.options.count_rows:
            if given is not None:
                raise ValueError("give --count-rows or a flow column in --columns, but not both")
            return None
        if given is not None:
            return given
        free = self._free(taken)
        is_trips = np.unique(self.pair[:200_000]).size < len(self.row[:200_000])
        if not free and is_trips:
            return None
        numbers = [k for k in free if not sheet.holds_text(k)]
        if named := [k for k in numbers if columns.plain(header[k]) in columns.FLOW]:
            of_links = [k for k in named if len(named) > 1 and not self._what_else(k)]
            return self._only(of_links or named, "flow")
        reasons = {k: self._what_else(k) if k in numbers else "text" for k in free}
        possible = [k for k in free if reasons[k] is None]
        if len(numbers) > 1:  # so one that is the flow only for want of a better can go
            possible = [k for k in possible if not self._is_dummy(k)]
            possible = [
                k for k in possible if not columns.has(header[k], columns.DERIVED)
            ] or possible
        if totals := [k for k in possible if columns.is_total_flow(header[k])]:
            return self._only(totals, "flow")
        if named := columns.matching(header, columns.FLOW, possible):
            return self._only(named, "flow")
        weights = [k for k in possible if columns.plain(header[k]) in columns.WEIGHT]
        counts = [k for k in possible if self._are_counts(k)]
        if weights and (not counts or weights[0] in counts):
            return self._only(weights, "flow")
        is_one_of_many = is_trips and len(free) > 2  # such as a rider's age
        if possible and not is_one_of_many:
            return self._only(possible, "flow")
        if not possible and (
            named := columns.matching(header, columns.FLOW, set(free) - {*numbers})
        ):
            return min(named)  # whose cells will be named as no numbers
        said = "; ".join(
            f"{sheet.name(k)!r} {f'is {reasons[k]}' if reasons[k] else 'may be anything'}"
            for k in (numbers or free)[:5]
        )
        choice = (possible or numbers or free)[:1]
        other = f" If one is the flow, name it, as in {self.flag_for(*choice)}" if choice else ""
        raise ValueError(
            f"{source} has no column that is clearly the flow{f' ({said})' * bool(said)}."
            f" If each row is one trip, give --count-rows.{other}"
        )

    def value_column(self, what: str) -> int:
        """Of a file of costs, or of the covariate named `what`."""
        if (given := self._given_value()) is not None:
            return given
        sheet, header, free = self.sheet, self.sheet.header, self._free(())
        numbers = [k for k in free if not sheet.holds_text(k)] or free
        if what == "cost":
            named = [k for k in numbers if columns.plain(header[k]) in ("cost", "costs")]
            named = named or [k for k in numbers if columns.is_cost(header[k])]
        else:
            named = [k for k in sheet.named(what) if k in numbers]
        found = named or [k for k in numbers if self._what_else(k) in (None, "a cost")]
        if not found:
            example = f" If one is, name it, as in {self.flag_for(numbers[0])}" if numbers else ""
            raise ValueError(f"{sheet.source} has no column that is clearly the {what}.{example}")
        return self._only(found, what)

    def other_ends(self, held: pd.Index) -> str:
        """Advice, if two other columns name the nodes as another file does."""
        sheet = self.sheet
        found = [
            [
                k
                for k in columns.of_side(sheet.header, side)
                if 2 * pd.Index(cells := sheet.sample(k)).isin(held).sum() > len(cells)
            ]
            for side in (columns.ORIGIN, columns.DESTINATION)
        ]
        if not all(found) or (ends := (found[0][0], found[1][0])) == self.ends:
            return ""
        names = [sheet.name(place) for place in ends]
        return f" It has those of {listed(names)}: give {sheet.source.flag('columns', *names)}."

    def flag_for(self, place: int) -> str:
        return self.sheet.source.flag("columns", *map(self.sheet.name, (*self.ends, place)))

    def _given_value(self) -> int | None:
        given = self.sheet.source.given_columns()
        if len(given) not in (1, 3):
            return None
        if (place := self.sheet.place_of(given[-1])) in self.ends:
            raise ValueError(
                f"--columns needs different names, ORIGIN,DEST,WEIGHT, for {self.sheet.source}"
            )
        return place

    def _free(self, taken: Collection[int]) -> list[int]:
        sheet = self.sheet
        picks = (text.partition("=")[0] for text in sheet.source.all_given("where"))
        picked = {k for name in picks if not name.endswith("!") for k in sheet.named(name)}
        used = {*self.ends, *taken, *picked}
        return [k for k in sheet.places if k not in used and sheet.header[k]]

    def _what_else(self, place: int) -> str | None:
        """What a column of numbers is, if its name or its values show that it is not of links."""
        sheet = self.sheet
        if reason := columns.what_else(sheet.header[place]):
            return reason
        cells = sheet.sample(place)
        if cells and all(map(columns.is_year, cells)) and 2 * len(set(cells)) <= len(cells):
            return "a year"
        if len(cells) > 5 and cells[1:] in (
            [str(k + first) for k in range(1, len(cells))] for first in (0, 1)
        ):
            return "a row number"
        head = replace(sheet, columns=[column[:100_000] for column in sheet.columns])
        codes, values = head.labels(place)
        for side, nodes in (
            ("origin", self.row[: len(codes)]),
            ("destination", self.col[: len(codes)]),
        ):
            count = np.unique(nodes).size
            is_fixed = np.unique(nodes.astype(np.int64) * len(values) + codes).size == count
            if is_fixed and len(values) > 1 and len(codes) >= max(2 * count, 6):
                return f"a fact of the {side}"
        return None

    def _is_dummy(self, place: int) -> bool:
        if columns.plain(self.sheet.header[place]) in columns.WEIGHT:
            return False
        bits = {"0", "1"}
        return {*self.sheet.sample(place)} <= bits and {*self.sheet.labels(place)[1]} - {""} == bits

    def _are_counts(self, place: int) -> bool:
        cells = set(self.sheet.sample(place))
        return len(cells) > 2 and all(cell.removesuffix(".0").isdecimal() for cell in cells)

    def _only(self, places: list[int], what: str) -> int:
        if len(places) > 1:
            choices = map(self.flag_for, dict.fromkeys((places[0], places[-1])))
            raise ValueError(
                f"{self.sheet.source}: any of {listed(map(self.sheet.name, places))} could be the"
                f" {what}. Name it, as in {' or '.join(choices)}"
            )
        return places[0]


def _filled_down(
    codes: np.ndarray, labels: pd.Index, source: Source
) -> tuple[np.ndarray, pd.Index]:
    """Pivot tables and merged cells name an origin only on the first of its lines."""
    if labels[0] != "" or not codes[0]:
        return codes, labels
    is_named = codes > 0
    if not 2 <= is_named.sum() == len(labels) - 1 <= len(codes) / 2:
        return codes, labels
    source.note(f"{(~is_named).sum():,} line(s) with no origin took that of the line above")
    return codes[is_named][is_named.cumsum() - 1] - 1, labels[1:]

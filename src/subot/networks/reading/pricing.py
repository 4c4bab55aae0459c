"""The costs between a network's nodes, from whichever source the command names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading.columns import end_pairs
from subot.networks.reading.geography import Geography
from subot.networks.reading.labels import near_match, numbered
from subot.networks.reading.nodes import places
from subot.networks.reading.nodes.places import Places
from subot.networks.reading.nodes.sides import Side
from subot.networks.reading.pairs.edges import EdgeList
from subot.networks.reading.pairs.values import PairValues
from subot.networks.reading.request import Reading, Source
from subot.networks.reading.sheet import Sheet


@dataclass
class GivenCosts:
    """From a file of costs, or a column of the flows."""

    pairs: PairValues

    def labels_in_order(self, sides: Sequence[Side]) -> list[pd.Index]:
        """Of the nodes of a matrix that has none."""
        table = self.pairs.table
        if not isinstance(table, EdgeList):
            return [table.origins, table.destinations]
        counted = [numbered(len(side.labels), 1) for side in sides]
        is_counted = self.pairs.labels.isin(max(counted, key=len)).all()
        return counted if is_counted else [side.labels for side in sides]

    def lacking(self, rows: pd.Index, cols: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that have no cost at all."""
        self._nodes, self._values = (rows, cols), self.pairs.between(rows, cols)
        gaps = np.isnan(self._values)
        return gaps.all(axis=1), gaps.all(axis=0)

    @property
    def labels(self) -> pd.Index:
        return self.pairs.labels

    def copies_of(self, flows: np.ndarray, rows: pd.Index, cols: pd.Index) -> np.ndarray:
        """The columns that both matrices have alike, and that so hold a fact about the rows."""
        costs = self.between(rows, cols)
        is_same = (costs == flows).all(axis=0) & (flows > 0).all(axis=0) & (len(rows) > 2)
        return is_same & ~cols.isin(rows) & (2 * is_same.sum() < len(cols))

    def refusal(self, rows: pd.Index, cols: pd.Index) -> str:
        source, missing, held = self.pairs.source, rows.union(cols), self.labels
        if len(absent := missing.difference(held)):  # without them, the others can have no cost
            missing = absent
        bare = " It has no labels, so its nodes are 0, 1, 2, …" * ("no labels" in source.layout)
        return f"{source} has no costs for {listed(missing)}.{bare}{near_match(missing, held)}"

    def between(self, rows: pd.Index, cols: pd.Index) -> np.ndarray:
        """Of nodes that `lacking` has seen."""
        down, across = self._nodes[0].get_indexer(rows), self._nodes[1].get_indexer(cols)
        is_whole = (len(rows), len(cols)) == self._values.shape
        return self._values if is_whole else self._values[np.ix_(down, across)]

    def geography(self, rows: pd.Index, cols: pd.Index) -> Geography:
        source = self.pairs.source
        is_named = isinstance(self.pairs.table, EdgeList)
        return Geography(source.metric if is_named else None, source.unit)


@dataclass
class Separations:
    """From the places of the origins and of the destinations."""

    origins: Places
    destinations: Places

    @staticmethod
    def read(reading: Reading, sides: Sequence[Side], edges: EdgeList | None) -> "Separations":
        if "coordinates" not in reading.sources:
            sources = [reading.sources[role] for role in ("origins", "destinations")]
            found = [
                places.read_places(places.open_places(source), source, side)
                for source, side in zip(sources, sides, strict=True)
            ]
            return Separations(*found)
        source = reading.sources["coordinates"]
        given = source.given_columns()
        is_flow_file = (
            edges and edges.sheet.source.path == source.path and not source.given("sheet")
        )
        if edges and is_flow_file and (ends := places.columns_of_each_end(edges.sheet, given)):
            return Separations(*places.places_on_lines(edges, ends, source))
        table = places.open_places(source)
        given = given if len(given) == 4 else []
        if (
            isinstance(table, Sheet)
            and (ends := places.columns_of_each_end(table, given))
            and (pairs := end_pairs(table.header))
        ):
            return Separations(*places.places_on_lines(EdgeList.of(table, *pairs[0]), ends, source))
        if not sides[0].labels.equals(sides[1].labels):
            both = sides[0].labels.union(sides[1].labels)
            if not sides[0].labelled:
                both = max((side.labels for side in sides), key=len)
            sides = [Side(both, False, sides[0].labelled)]
        shared = places.read_places(table, source, sides[0])
        return Separations(shared, shared)

    @staticmethod
    def of_labels(sources: Sequence[Source], sides: Sequence[Side]) -> "Separations":
        for source in sources:
            source.note("each node's label was taken for its trait")
        found = map(places.labels_as_traits, sources, (side.labels for side in sides))
        return Separations(*found)

    def labels_in_order(self, sides: Sequence[Side]) -> list[pd.Index]:
        if self.origins is self.destinations and len(sides[0].labels) != len(sides[1].labels):
            return [side.labels for side in sides]
        return [self.origins.labels, self.destinations.labels]

    @property
    def labels(self) -> pd.Index:
        return self.origins.labels.union(self.destinations.labels)

    def lacking(self, rows: pd.Index, cols: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        return self.origins.lacks(rows), self.destinations.lacks(cols)

    def refusal(self, rows: pd.Index, cols: pd.Index) -> str:
        here, there = self.origins, self.destinations
        own, missing = (here, rows) if len(rows) else (there, cols)
        if here.source is there.source:
            missing = rows.union(cols)
        blank = missing.isin(own.labels)
        hint = near_match(missing[~blank], own.labels)
        if blank.any():
            hint += f" It lists {missing[blank][0]!r}, but without a usable number."
        if (
            here.source.path != there.source.path
            and missing.isin((there if own is here else here).labels).all()
        ):
            hint += " The other file has them: the first --coordinates is for the origins."
        what = "trait" if own.metric == "difference" else "coordinates"
        column = own.source.columns.get("labels")
        among = f" in its column {column!r}" if column and own.source.role != "flows" else ""
        return f"{own.source} has no {what} for {listed(missing)}{among}.{hint}"

    def between(self, rows: pd.Index, cols: pd.Index) -> np.ndarray:
        return places.distances(self.origins, self.destinations, rows, cols)

    def geography(self, rows: pd.Index, cols: pd.Index) -> Geography:
        metric, sides = self.origins.metric, ((self.origins, rows), (self.destinations, cols))
        points = [
            own.points.loc[nodes] if own.points.shape[1] == 2 else None for own, nodes in sides
        ]
        names = [
            None if own.names is None else own.names.reindex(nodes).fillna(nodes.to_series())
            for own, nodes in sides
        ]
        return Geography(
            places.METRICS[metric].removeprefix("the "),
            self.origins.source.unit,
            points[0],
            points[1],
            metric == "great-circle",
            names[0],
            names[1],
        )

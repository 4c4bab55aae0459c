"""Reads the flows, as a matrix with NaN where they are unobserved."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.observed import refuse_if_too_large
from subot.networks.reading.columns import is_total
from subot.networks.reading.nodes.sides import Side, self_links
from subot.networks.reading.numbers import BLANK, read_numbers
from subot.networks.reading.pairs.edges import EdgeList
from subot.networks.reading.pairs.layout import open_pairs
from subot.networks.reading.pairs.matrix import Matrix
from subot.networks.reading.pairs.repeats import lines_to_sum
from subot.networks.reading.pairs.totals import adds_up, find_totals
from subot.networks.reading.request import Source, flag
from subot.networks.reading.sheet import Sheet, looks_numeric


@dataclass
class Flows:
    source: Source
    values: np.ndarray
    rows: pd.Index
    cols: pd.Index
    edges: EdgeList | None = None  # the lines that were used
    of_lines: np.ndarray | None = None  # the flow on each of them
    sides: list[Side] = field(default_factory=list)

    def drop(self, rows: np.ndarray, cols: np.ndarray) -> float:
        """Gives the flow that goes with these nodes."""
        lost = np.nansum(self.values[rows]) + np.nansum(self.values[:, cols][~rows])
        if rows.all() or cols.all():
            raise ValueError(f"{self.source} would have no nodes left")
        if rows.any() or cols.any():
            self.values = self.values[np.ix_(~rows, ~cols)]
            self.rows, self.cols = self.rows[~rows], self.cols[~cols]
        return float(lost)

    def leave_out(self, rows: np.ndarray, cols: np.ndarray, why: str) -> None:
        names, total = self.rows[rows].union(self.cols[cols]), np.nansum(self.values)
        lost = self.drop(rows, cols)
        share = f" ({lost / total:.2%})" if lost else ""
        self.source.note(
            f"dropped {listed(names)}, {why}, and with that a flow of {lost:,.10g}{share}", lost
        )

    @property
    def listed(self) -> np.ndarray:
        """Where the edge list has a line."""
        assert self.edges
        row = self.rows.get_indexer(self.edges.origins)[self.edges.row]
        col = self.cols.get_indexer(self.edges.destinations)[self.edges.col]
        is_listed, used = np.zeros(self.values.shape, bool), (row >= 0) & (col >= 0)
        is_listed[row[used], col[used]] = True
        return is_listed


def read_flows(source: Source, other_columns: Sequence[str] = ()) -> Flows:
    """`other_columns` of an edge list are known to hold something else."""
    table, options = open_pairs(source), source.options
    if isinstance(table, EdgeList):
        flows = _from_edges(table, [table.sheet.place_of(name) for name in other_columns])
    elif other_columns:
        raise ValueError(
            f"{source} is a matrix, and has no column {other_columns[0]!r}. Give a file for it,"
            " with --cost or --covariate"
        )
    else:
        for name in "only_listed", "count_rows", "sum_over":
            if getattr(options, name):
                raise ValueError(f"{flag(name)} needs an edge list, and {source} is a matrix")
        flows = _from_matrix(table)
    labelled = isinstance(table, EdgeList) or table.labelled
    if labelled:
        _drop_totals(flows)
        _drop_unlabelled(flows)
        _note_one_way(flows)
    flows.sides = [Side(side, flows.edges is None, labelled) for side in (flows.rows, flows.cols)]
    if labelled and not (flows.rows.is_monotonic_increasing and flows.cols.is_monotonic_increasing):
        down, across = flows.rows.argsort(), flows.cols.argsort()
        flows.values = flows.values[np.ix_(down, across)]
        flows.rows, flows.cols = flows.rows[down], flows.cols[across]
    return flows


def _from_matrix(matrix: Matrix) -> Flows:
    source, rows, cols = matrix.source, matrix.origins, matrix.destinations
    unused = None
    if source.options.no_self_links:  # so a mark there, such as -, does no harm
        unused = _marked_diagonal(matrix)
    values, blank = matrix.numbers(unused)
    if blank.any():
        source.note(
            f"{blank.sum():,} empty cell(s) count as zero. If they are unknown, give"
            f" {source.flag('as_unknown', BLANK)}"
        )
        values[blank] = 0.0
    if (bad := (values < 0) | np.isinf(values)).any():
        i, j = np.unravel_index(bad.argmax(), bad.shape)
        raise ValueError(
            f"{source}: the flow from {rows[i]!r} to {cols[j]!r} is {values[i, j]:g}, but a flow"
            f" must be finite and not negative. If it is a mark, give"
            f" {source.flag('as_unknown', f'{values[i, j]:g}')}"
        )
    return Flows(source, np.ascontiguousarray(values), rows, cols)


def _marked_diagonal(matrix: Matrix) -> np.ndarray:
    marked = np.zeros((len(matrix.origins), len(matrix.destinations)), bool)
    if isinstance(matrix.cells, Sheet):
        for i, j in zip(*self_links(matrix.origins, matrix.destinations), strict=True):
            row, place = (j, i) if matrix.transposed else (i, j)
            marked[i, j] = not looks_numeric(str(matrix.cells.columns[matrix.places[place]][row]))
    return marked


def _from_edges(edges: EdgeList, taken: list[int]) -> Flows:
    sheet, source = edges.sheet, edges.sheet.source
    refuse_if_too_large(len(edges.origins), len(edges.destinations), str(source))
    if (place := edges.flow_column(taken)) is None:
        source.layout += ", whose rows were counted"
        edges.take(edges.ends[0], "origin")
        values = np.ones(len(sheet))
    else:
        values = _flow_of_lines(edges, edges.take(place, "flow"))
        _note_unselected(sheet, place)
        edges, values = _without_subtotals(*_without_closing_total(edges, values))
        if _has_repeats(edges) and not (kept := lines_to_sum(edges, values, [place, *taken])).all():
            edges, values = edges.only(kept), values[kept]
    shape, pair = (len(edges.origins), len(edges.destinations)), edges.pair
    summed = np.bincount(pair, values, shape[0] * shape[1])
    is_unknown = np.isnan(summed)[pair]
    if lost := float(np.nansum(values[is_unknown])):
        mark = str(edges.sheet.columns[place or 0][int(np.isnan(values).argmax())].as_py() or BLANK)
        i, j = divmod(int(pair[(is_unknown & (values > 0)).argmax()]), shape[1])
        source.note(
            "a pair that is unknown in one of its rows is unobserved, as is"
            f" {edges.origins[i]!r} to {edges.destinations[j]!r}. That dropped an observed flow of"
            f" {lost:,.10g}. To keep it, give {source.flag('as_zero', mark)}",
            lost,
        )
    return Flows(source, summed.reshape(shape), edges.origins, edges.destinations, edges, values)


def _note_unselected(sheet: Sheet, place: int) -> None:
    if sheet.unselected:
        with suppress(ValueError):  # those rows need not be numbers
            quiet = replace(sheet.unselected, source=replace(sheet.source, notes=[]))
            lost = float(np.nansum(read_numbers(quiet, [place]).values))
            sheet.source.note(f"the other rows hold a flow of {lost:,.10g}", lost)


def _has_repeats(edges: EdgeList) -> bool:
    seen = np.zeros(len(edges.origins) * len(edges.destinations), bool)
    seen[edges.pair] = True
    return int(np.count_nonzero(seen)) < len(edges.row)


def _flow_of_lines(edges: EdgeList, place: int) -> np.ndarray:
    sheet, source, unused = edges.sheet, edges.sheet.source, None
    if source.options.no_self_links:
        unused = edges.destinations.get_indexer(edges.origins)[edges.row] == edges.col
        cells = sheet.columns[place].filter(unused).to_pylist()
        unused[unused] = [not looks_numeric(str(cell)) for cell in cells]
    (values,), (blank,) = read_numbers(sheet, [place], unused)
    if (bad := (values < 0) | np.isinf(values)).any():
        line = int(bad.argmax())
        raise ValueError(
            f"{sheet.where(line, place)}: a flow must be finite and not negative. If this is a"
            f" mark, give {source.flag('as_unknown', str(sheet.columns[place][line]))}"
        )
    if blank.any():
        source.note(
            f"{blank.sum():,} empty flow(s) count as unobserved. If they are zero, give"
            f" {source.flag('as_zero', BLANK)}"
        )
    return values


def _without_closing_total(edges: EdgeList, values: np.ndarray) -> tuple[EdgeList, np.ndarray]:
    """Without a first or last line such as `Total,,211`, whose labels no other line has."""
    for line in (-1, 0) if len(values) > 2 else ():
        ends = edges.origins[edges.row[line]], edges.destinations[edges.col[line]]
        is_alone = all((codes == codes[line]).sum() == 1 for codes in (edges.row, edges.col))
        is_named = any(map(is_total, ends)) and all(is_total(end) or not end for end in ends)
        is_sum = adds_up(values[[line]], np.nansum(values, keepdims=True) - values[line])
        if is_alone and (is_named or (is_sum and "" in ends)):
            if not set(ends).isdisjoint(edges.sheet.source.options.keep):
                continue
            edges.sheet.source.note(f"skipped the line of totals {ends[0] or ends[1]!r}")
            kept = np.ones(len(values), bool)
            kept[line] = False
            return edges.only(kept), values[kept]
    return edges, values


def _without_subtotals(edges: EdgeList, values: np.ndarray) -> tuple[EdgeList, np.ndarray]:
    """Without lines such as `North total,,74`, which a pivot table puts after each origin."""
    source = edges.sheet.source
    if edges.destinations[0] != "":
        return edges, values
    is_named = [is_total(label) and label not in source.options.keep for label in edges.origins]
    is_subtotal = np.array(is_named)[edges.row] & (edges.col == 0)
    if not is_subtotal.any() or is_subtotal.all():
        return edges, values
    source.note(f"skipped the lines of totals {listed(edges.origins[edges.row[is_subtotal]])}")
    return edges.only(~is_subtotal), values[~is_subtotal]


def _note_one_way(flows: Flows) -> None:
    is_used = (flows.values > 0)[np.ix_(*self_links(flows.rows, flows.cols))]
    np.fill_diagonal(is_used, False)
    if is_used.sum() > max(5, len(is_used)) and not (is_used & is_used.T).any():
        flows.source.note(
            "no two nodes have flow both ways. If each undirected link is given once, add the way"
            " back, which now counts as zero"
        )


def _drop_totals(flows: Flows) -> None:
    source = flows.source
    rows, cols = find_totals(flows.values, flows.rows, flows.cols, source.options.keep)
    for what, labels in ("row", flows.rows[rows]), ("column", flows.cols[cols]):
        if len(labels):
            source.note(
                f"dropped the {what} {listed(labels)}, a total of the others. If it is a node,"
                f" give {flag('keep', labels[0])}"
            )
    source.reading.totals.update(flows.rows[rows], flows.cols[cols])
    flows.drop(rows, cols)
    left = [label for label in flows.rows.union(flows.cols) if is_total(label)]
    if left := [
        label for label in left if label not in (*source.options.keep, *source.options.drop)
    ]:
        source.note(
            f"kept {listed(left)}, named like a total but not the sum of the others. If it is no"
            f" node, give {flag('drop', left[0])}"
        )


def _drop_unlabelled(flows: Flows) -> None:
    rows, cols, edges = flows.rows == "", flows.cols == "", flows.edges
    if not (rows.any() or cols.any()):
        return
    has_flow = np.nansum(flows.values[rows]) + np.nansum(flows.values[:, cols]) > 0
    if has_flow and not flows.source.options.drop_unknown:
        where = f"{flows.source}, a {'row' if rows.any() else 'column'}"
        if edges:
            codes, place = (edges.row, edges.ends[0]) if rows.any() else (edges.col, edges.ends[1])
            where = edges.sheet.where(int(codes.argmin()), place)
        raise ValueError(f"{where}: the node has no label. Fill it in, or give --drop-unknown")
    flows.leave_out(rows, cols, "the node with no label")

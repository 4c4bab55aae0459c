"""Reads each node's total flow."""

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.formats.opening import Table, open_table
from subot.networks.reading.labels import numbered, twins
from subot.networks.reading.nodes.sides import Side
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.pairs.totals import ROUNDING
from subot.networks.reading.request import Source, flag
from subot.networks.reading.sheet import Sheet, looks_numeric


def read_strengths(source: Source) -> tuple[pd.Series, Side]:
    """From a column of labels and a column of numbers. A file of just these needs no header."""
    sheet = open_table(source, _holds_strengths)
    if not isinstance(sheet, Sheet):
        if sheet.ndim != 1:
            raise ValueError(f"{source} must hold a vector, but its shape is {sheet.shape}")
        source.layout = "a vector with no labels"
        return pd.Series(sheet, numbered(len(sheet))), Side(numbered(len(sheet)), True, False)
    if _starts_with_a_row(sheet):
        sheet = sheet.with_header_as_row()
    sheet = sheet.selected()
    label, value = _columns(sheet)
    source.layout = "a row for each node"
    source.columns |= {"labels": sheet.name(label), "strength": sheet.name(value)}
    source.ignored = [sheet.name(k) for k in sheet.places if k not in (label, value)]
    strengths = pd.Series(read_numbers(sheet, [value]).values[0], sheet.node_of_each_row(label))
    if (twice := strengths.index.duplicated()).any():
        raise ValueError(
            f"{source} lists {listed(strengths.index[twice].unique())} more than once."
            f" {_mend_repeats(sheet, strengths.index == strengths.index[twice][0], value)}"
        )
    if groups := twins(strengths.index) if not source.options.labels else []:
        source.note(f"{listed(groups[0])} are nearly alike, and were kept apart")
    for name in filter(columns.is_total, strengths.index):
        if name not in source.options.keep and strengths[name] >= 0.45 * strengths.sum():
            strengths = without_total(strengths, name, source)
    return strengths.sort_index(), Side(strengths.index, True)


def sum_of_the_others(strengths: pd.Series) -> pd.Index:
    is_half = np.isclose(2 * strengths, strengths.sum(), rtol=ROUNDING / 2, atol=0)
    return strengths.index[is_half & (len(strengths) > 2)]


def without_total(strengths: pd.Series, label: str, source: Source) -> pd.Series:
    source.note(
        f"dropped the row {label!r}, a total of the others. If it is a node, give"
        f" {flag('keep', label)}"
    )
    source.reading.totals.add(label)
    return strengths.drop(label)


def _holds_strengths(table: Table) -> bool:
    if not isinstance(table, Sheet):
        return table.ndim == 1
    if given := table.source.given_columns():
        return all(table.named(name) for name in given)
    named = columns.matching(table.header, columns.STRENGTH, table.places)
    return any(
        not table.holds_text(k)
        for k in named or table.places[1:2]
        if named or len(table.header) == 2
    )


def _starts_with_a_row(sheet: Sheet) -> bool:
    if layout := sheet.source.given("layout"):
        return layout.startswith("bare")
    first, last = sheet.header[0], sheet.header[-1]
    is_name = columns.has(first, columns.PLACE | columns.CODE | columns.NAME | columns.ORIGIN)
    is_year_column = is_name and len(last) == 4 and last.isdecimal()  # zone,2021
    return len(sheet.header) == 2 and bool(first) and looks_numeric(last) and not is_year_column


def _columns(sheet: Sheet) -> tuple[int, int]:
    source, header = sheet.source, sheet.header
    given = [sheet.place_of(name) for name in source.given_columns()]
    if len(given) == 2:
        return given[0], given[1]
    if len(given) > 2:
        raise ValueError(f"--columns takes STRENGTH or LABEL,STRENGTH for {source}")
    numbers = [k for k in sheet.places if not sheet.holds_text(k)]
    possible = [k for k in numbers if not columns.what_else(header[k])]
    named = columns.matching(header, columns.STRENGTH - {"population"}, possible)
    is_pair = len(header) == 2 and (len(header[1]) < 2 or not columns.what_else(header[1]))
    values = given or named or ([1] if is_pair else [k for k in possible if k != _label(sheet, [])])
    if len(values) != 1:
        example = (_label(sheet, values), (values or numbers or sheet.places)[-1])
        fault = (
            f"any of {listed(map(sheet.name, values))} could be"
            if values
            else "no column is clearly"
        )
        raise ValueError(
            f"{source}: {fault} the strength. Name the label and the strength, as in"
            f" {source.flag('columns', *map(sheet.name, example))}"
        )
    return _label(sheet, values), values[0]


def _label(sheet: Sheet, values: list[int]) -> int:
    """The first column that is no counter, year or coordinate, if there is one."""
    others = [k for k in sheet.places if k not in values] or [0]

    def is_label(place: int) -> bool:
        if not sheet.header[place]:  # an index, whose labels may be real ones
            return sheet.sample(place)[:2] not in (["0", "1"], ["1", "2"])
        return columns.what_else(sheet.header[place]) in (None, "a code")

    return next(filter(is_label, others), others[0])


def _mend_repeats(sheet: Sheet, rows: np.ndarray, value: int) -> str:
    for place in sheet.places:
        codes, levels = sheet.labels(place)
        if place != value and len(set(codes[rows])) > 1 and len(levels) < len(sheet):
            pick = sheet.source.flag("where", f"{sheet.name(place)}={levels[-1]}")
            return f"The rows differ in {sheet.name(place)!r}: pick one, as in {pick}"
    return "Keep one"

"""A matrix, and where its labels are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.observed import refuse_if_too_large
from subot.networks.reading import columns
from subot.networks.reading.labels import clean_label, numbered
from subot.networks.reading.numbers import Numbers, read_numbers
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet

_OF_NODES = columns.CODE | columns.COUNTER | {"year", "population", "zone", "node", "nr", "no"}


@dataclass(frozen=True)
class Matrix:
    source: Source
    cells: Sheet | np.ndarray
    places: list[int]  # the sheet's columns of values
    origins: pd.Index  # in the file's order
    destinations: pd.Index
    labelled: bool = True
    transposed: bool = False

    @staticmethod
    def of(sheet: Sheet, transposed: bool = False) -> "Matrix":
        """With labels along the header, and down one of the first columns."""
        source = sheet.source
        _refuse_repeated_header(sheet)
        label, places = _label_and_values(sheet)
        down = _row_labels(sheet, label)
        across = pd.Index([clean_label(sheet.header[place]) for place in places], dtype=str)
        if set(across) == {f"X{label}" for label in down}:  # as R renames 1 in a header
            across = across.str[1:]
        if source.role == "flows":
            for note in source.reading.spelling.reconcile(down, across):
                source.note(note)
        down, across = map(source.reading.spelling.apply, (down, across))
        for labels in down, across:
            if labels.has_duplicates:
                _refuse_repeated_label(sheet, labels, label, places if labels is down else None)
        source.layout = f"a matrix with the origins in {'columns' if transposed else 'rows'}"
        source.columns["labels"] = sheet.name(label)
        used = {label, *places}
        source.ignored = [sheet.name(place) for place in sheet.places if place not in used]
        sides = (across, down) if transposed else (down, across)
        return Matrix(source, sheet, places, *sides, transposed=transposed)

    @staticmethod
    def without_row_labels(sheet: Sheet) -> "Matrix":
        _refuse_repeated_header(sheet)
        labels = sheet.source.reading.spelling.apply(map(clean_label, sheet.header))
        sheet.source.layout = "a matrix with the origins in rows, in the order of its header"
        return Matrix(sheet.source, sheet, list(sheet.places), labels, labels)

    @staticmethod
    def without_header(sheet: Sheet) -> "Matrix":
        if len(sheet.header) != len(sheet) + 1 or not sheet.holds_text(0):
            return Matrix.unlabelled(sheet.source, sheet)
        labels = sheet.node_of_each_row(0)
        if labels.has_duplicates:
            _refuse_repeated_label(sheet, labels, 0, None)
        sheet.source.layout = "a matrix with no header, and columns in the order of its rows"
        return Matrix(sheet.source, sheet, list(sheet.places[1:]), labels, labels)

    @staticmethod
    def unlabelled(source: Source, cells: Sheet | np.ndarray) -> "Matrix":
        shape = (len(cells), len(cells.header)) if isinstance(cells, Sheet) else cells.shape
        if len(shape) != 2:
            raise ValueError(f"{source} must hold a matrix, but its shape is {shape}")
        transposed = source.given("layout") == "transposed"
        source.layout = (
            f"a matrix with no labels, and the origins in {'columns' if transposed else 'rows'}"
        )
        rows, cols = map(numbered, shape[::-1] if transposed else shape)
        return Matrix(source, cells, list(range(shape[1])), rows, cols, False, transposed)

    def numbers(self, unused: np.ndarray | None = None, no_value: Sequence[str] = ()) -> Numbers:
        """Origins by destinations, as is `unused`."""
        refuse_if_too_large(len(self.origins), len(self.destinations), str(self.source))
        if not isinstance(self.cells, Sheet):
            values = self.cells.T if self.transposed else self.cells
            return Numbers(np.require(values, requirements="W"), np.zeros(values.shape, bool))
        if self.transposed:
            return read_numbers(self.cells, self.places, unused, no_value)
        found = read_numbers(
            self.cells, self.places, None if unused is None else unused.T, no_value
        )
        return Numbers(found.values.T, found.blank.T)


def _refuse_repeated_header(sheet: Sheet) -> None:
    counts = Counter(name for name in sheet.header if name).most_common(2)
    if counts and counts[0][1] > 2:
        repeats = " and ".join(f"{name!r} {count} times" for name, count in counts if count > 1)
        raise ValueError(
            f"{sheet.source} is laid out for print: its header takes several rows, of which one has"
            f" {repeats}. Copy out a plain table, with one row of labels and one column a node"
        )


def _label_and_values(sheet: Sheet) -> tuple[int, list[int]]:
    source, header = sheet.source, sheet.header
    text = [k for k in {*sheet.places[:8], *sheet.places[-4:]} if _holds_words(sheet, k)]
    leading = list(
        takewhile(lambda k: k == 0 or k in text or _is_of_nodes(header[k]), sheet.places[:-1])
    )
    if given := source.given_columns():
        label = sheet.place_of(given[0])
    else:
        across = set(map(clean_label, header))

        def likelihood(place: int) -> tuple[int, bool, bool]:
            labels = sheet.labels(place)[1]
            shared = len(across.intersection(labels))
            is_counter = columns.is_counter(header[place]) and place not in text
            return shared * (2 * shared > len(labels)), len(labels) == len(sheet), not is_counter

        after_a_number = [k for k in sorted(text) if k < min(3, len(header) - 1)]
        last = [k for k in text if k == len(header) - 1 and likelihood(k)[0]]
        label = max([*leading, *after_a_number, *last], key=likelihood)
    down = set(sheet.labels(label)[1])
    others = [k for k in sheet.places if k != label and clean_label(header[k]) not in down]
    is_square = len(others) + len(down) + 1 == len(header)
    aside = {
        k
        for k in others
        if k < label < len(header) - 1
        or k in text
        or (k in leading and _is_of_nodes(header[k]))
        or (is_square and header[k] and _is_of_nodes(header[k], True))
    }
    places = [k for k in sheet.places if k != label and k not in aside]
    if not places or (len(places) == 1 and text and len(header) > 2 and not given):
        example = source.flag("columns", *map(sheet.name, sheet.places[:3]))
        raise ValueError(
            f"{source} is not a labelled matrix, and {listed(header)} are not the usual names of an"
            f" edge list. Name its origin, destination and value, as in {example}"
        )
    return label, places


def _is_of_nodes(name: str, beside_a_square: bool = False) -> bool:
    """Whether a header is that of a fact about the rows, and not a node such as ID, for Idaho."""
    if len(name) == 2 and name.isupper() and not beside_a_square:
        return False
    names = _OF_NODES | columns.COORDINATE if beside_a_square else _OF_NODES
    return (
        not name or columns.plain(name) in names or columns.words(name)[-1:] in (("id",), ("code",))
    )


def _holds_words(sheet: Sheet, place: int) -> bool:
    """Text, and not just a mark such as x or n.a. for a number that is withheld."""
    if not sheet.holds_text(place):
        return False
    cells = set(sheet.sample(place))
    return place < 2 or len(cells) > 1 or len(cells.pop()) > 4


def _row_labels(sheet: Sheet, place: int) -> pd.Index:
    codes, labels = sheet.labels(place)
    if (codes == 0).sum() > 1 and labels[0] == "":  # a single one may be a row of totals
        raise ValueError(f"{sheet.where(int(codes.argmin()), place)}: the node has no label")
    return labels[codes]


def _refuse_repeated_label(
    sheet: Sheet, labels: pd.Index, label: int, values: list[int] | None
) -> None:
    source, twice = sheet.source, labels[labels.duplicated()][0]
    mend = "Give each node one row and one column"
    if values is not None:
        if len(sheet.header) < 6:
            example = source.flag("columns", *map(sheet.name, sheet.places[:3]))
            mend += f". If it is an edge list, name its columns, as in {example}"
        for place in sorted(set(sheet.places) - {label, *values}):
            codes, levels = sheet.labels(place)
            if 1 < len(levels) < len(sheet) and len(set(codes[labels == twice])) > 1:
                pick = source.flag("where", f"{sheet.name(place)}={levels[-1]}")
                mend = f"Its rows differ in {sheet.name(place)!r}: pick one, as in {pick}"
    fault = f"the label {twice!r} twice" if twice else "columns with no label"
    raise ValueError(f"{source} has {fault}. {mend}")

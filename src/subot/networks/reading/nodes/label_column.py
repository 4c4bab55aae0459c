"""Which column of a list of nodes holds their labels."""

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.labels import loosely, near_match, numbered
from subot.networks.reading.nodes.sides import Side
from subot.networks.reading.sheet import Sheet

RIVAL = 0.6  # a column that holds this share of the best one's nodes could be the one meant


def node_column(sheet: Sheet, among: list[int], side: Side) -> int | None:
    """The one that holds the nodes. None if the file has no labels."""
    wanted = {loosely(label) for label in side.labels}
    rows = {place: _rows_of(sheet, place, wanted) for place in among}
    most = max(map(len, rows.values()), default=0)
    if not side.labelled and most < len(wanted):
        return _labels_in_order(sheet, among)
    named = [place for place in among if not columns.is_counter(sheet.header[place])]
    if not most:
        return next((place for place in named if sheet.holds_text(place)), None)
    rivals = [place for place in among if len(rows[place]) >= RIVAL * most]
    # A counter such as OBJECTID, or a class that many nodes share, holds small numbers by chance.
    rivals = [place for place in rivals if place in named] or rivals
    distinct = {place: len(sheet.labels(place)[1]) for place in rivals}
    rivals = [place for place in rivals if distinct[place] >= RIVAL * max(distinct.values())]
    best = max(rivals, key=lambda place: sheet.nodes(place)[1].isin(side.labels).sum())
    for other in rivals:
        if any(rows[best].get(key, row) != row for key, row in rows[other].items()):
            labels, source = sheet.labels(other)[1], sheet.source
            choices = (source.flag("columns", sheet.name(place)) for place in (other, best))
            raise ValueError(
                f"{source}: either of {listed(map(sheet.name, (other, best)))} could hold the"
                f" nodes, and they disagree. Give {' or '.join(choices)}."
                + near_match(side.labels.difference(labels), labels)
            )
    if named and best not in named and sheet.header[best]:
        sheet.source.note(
            f"the nodes were matched to the row number {sheet.name(best)!r}, since no other column"
            " holds them. Check that the flows number them so"
        )
    return best


def _rows_of(sheet: Sheet, place: int, wanted: set[str]) -> dict[str, int]:
    codes, labels = sheet.labels(place)
    first_rows = np.unique(codes, return_index=True)[1]
    keys = zip(map(loosely, labels), first_rows, strict=True)
    return {key: row for key, row in keys if key in wanted}


def _labels_in_order(sheet: Sheet, among: list[int]) -> int | None:
    """For a matrix with no labels, whose nodes are then the rows of this file."""
    distinct = [place for place in among if len(sheet.labels(place)[1]) == len(sheet)]
    counting = numbered(len(sheet), 1)
    for place in distinct:
        codes, labels = sheet.labels(place)
        if labels.isin(counting).all() and not pd.Index(labels[codes]).equals(counting):
            raise ValueError(
                f"{sheet.source}: the matrix has no labels, so its nodes could be in the order of"
                f" this file or of its column {sheet.name(place)!r}. For the file's order, give"
                f" {sheet.source.flag('columns', sheet.name(place))}. For the other, sort the file"
            )
    named = [k for k in distinct if sheet.header[k] or sheet.labels(k)[1][0] not in ("0", "1")]
    is_label = (k for k in named if sheet.holds_text(k) or all(map(str.isdecimal, sheet.sample(k))))
    return next(is_label, None)

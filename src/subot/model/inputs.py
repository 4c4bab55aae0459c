"""Turns what a caller passes into checked float64 arrays, matched by label where there are any."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

Labels = Sequence[Any] | None


def as_array(values: Any, name: str, dimensions: int) -> np.ndarray:
    """A C-ordered float64 array, which may share memory with `values` and is never written to."""
    if hasattr(values, "detach"):  # a torch tensor
        values = values.detach().cpu().double().numpy()
    elif hasattr(values, "toarray"):  # a scipy sparse array
        values = values.toarray()
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from error
    if array.ndim != dimensions or array.size == 0:
        kind = "a matrix" if dimensions == 2 else "a vector"
        raise ValueError(f"{name} must be {kind} with some entries, but the shape is {array.shape}")
    return array


def labels_of(values: Any, axis: int) -> Any:
    """The pandas index along an axis, or None for anything but a series or a data frame."""
    pandas = sys.modules.get("pandas")  # a caller with a data frame has imported it
    if pandas and isinstance(values, pandas.Series | pandas.DataFrame) and axis < values.ndim:
        return values.axes[axis]
    return None


def in_order_of(labels: Any, values: Any, name: str, axis: int = 0, spare: bool = False) -> Any:
    """`values` reordered to `labels`, if both have labels. `spare` allows it to have more."""
    own = labels_of(values, axis)
    if labels is None or own is None or labels.equals(own):
        return values
    for index in labels, own:
        if index.has_duplicates:
            raise ValueError(f"{name}: repeated labels: {listed(index[index.duplicated()])}")
    missing, extra = labels[~labels.isin(own)], own[:0] if spare else own[~own.isin(labels)]
    if len(missing) or len(extra):
        faults = [
            f"{what} {listed(found)}"
            for what, found in (("missing", missing), ("unknown", extra))
            if len(found)
        ]
        raise ValueError(f"{name}: the labels do not match: {'; '.join(faults)}")
    return values.reindex(labels, axis=axis)


def listed(items: Any, most: int = 8) -> str:
    items = list(items)
    shown = ", ".join(
        repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most]
    )
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def named(nodes: Any, labels: Labels) -> str:
    return listed(nodes if labels is None else [labels[node] for node in nodes])


def refuse_first(
    bad: np.ndarray, values: np.ndarray, name: str, rule: str, *labels: Labels
) -> None:
    """Raise for the first entry marked `bad`, by its labels if there are any."""
    if bad.any():
        place = np.unravel_index(bad.argmax(), bad.shape)
        where = ", ".join(named([k], names) for k, names in zip(place, labels, strict=True))
        value = "NaN" if np.isnan(values[place]) else f"{values[place]:g}"
        raise ValueError(f"{name}[{where}] is {value}, but {rule}")


def one_of(**given: Any) -> tuple[str, Any]:
    chosen = [(name, value) for name, value in given.items() if value is not None]
    if len(chosen) != 1:
        raise ValueError(f"give exactly one of {', '.join(given)}")
    return chosen[0]

"""Whether the analysis tells the truth, on generated networks and on public ones."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pandas as pd

Row = dict[str, Any]


def tabled(measure: Callable[..., Row], cases: Iterable[tuple]) -> pd.DataFrame:
    """A row for each case, worked out on all cores."""
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(measure, *zip(*cases, strict=True)))

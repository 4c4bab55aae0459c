"""What the files say about the nodes and the cost, beyond the numbers that are fitted."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Geography:
    """Anything that the files do not say is None. Frames and series are indexed by label."""

    metric: str | None = None  # such as "great-circle distance", or the name of the cost's column
    unit: str | None = None  # such as "km"
    origins: pd.DataFrame | None = None  # latitude and longitude if `on_globe`, or else x and y
    destinations: pd.DataFrame | None = None
    on_globe: bool = False
    origin_names: pd.Series | None = None
    destination_names: pd.Series | None = None

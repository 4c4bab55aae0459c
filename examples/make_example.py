"""Writes the example network. It is generated: no real depots, shops or deliveries are in it.

The flows are one draw from the model at β̂ = 0.1 per km. Two long routes then get a standing
contract, and three flows are hidden, so that the analysis has something to find.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import subot

DEPOTS = [f"depot{number:02}" for number in range(1, 21)]
SHOPS = [f"shop{number:02}" for number in range(1, 31)]


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.uniform(0, 100, (50, 2)).round(1), DEPOTS + SHOPS, ["x", "y"])
    distances = cdist(places.loc[DEPOTS], places.loc[SHOPS])
    supply, demand = rng.lognormal(7, 0.3, len(DEPOTS)), rng.lognormal(7, 0.3, len(SHOPS))
    fit = subot.fit(distances, supply, demand * supply.sum() / demand.sum(), beta_hat=0.1)
    tonnes = pd.DataFrame(fit.sample(seed=rng).round(1), DEPOTS, SHOPS)
    for depot in 2, 11:
        tonnes.iloc[depot, distances[depot].argmax()] = 250.0
    tonnes.sum(axis=1).round(1).rename("supply").to_csv(folder / "supply.csv", index_label="depot")
    tonnes.sum(axis=0).round(1).rename("demand").to_csv(folder / "demand.csv", index_label="shop")
    for depot, shop in (0, 0), (5, 7), (9, 20):
        tonnes.iloc[depot, shop] = np.nan
    flows = tonnes.stack().rename_axis(["origin", "destination"]).rename("tonnes")
    flows.to_csv(folder / "flows.csv", na_rep="NA")
    places.to_csv(folder / "places.csv", index_label="node")


if __name__ == "__main__":
    main(Path(__file__).parent)

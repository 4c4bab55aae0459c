"""Generated networks of thousands of places, and `subot analyze` on their files."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv
from scipy.spatial.distance import cdist

import subot
from benchmarks import USERS_ENVIRONMENT

BETA_HAT = 3.0
TOWNS, COUNTRY_KM, COMMUTERS_A_ZONE = 150, 500.0, 3000


class Run(NamedTuple):
    seconds: float
    peak_gb: float
    summary: dict[str, Any]


def dense_network(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Flows and places: a sample of the paper's model, with flow on every link but self-links."""
    rng = np.random.default_rng(0)
    places, sizes = rng.random((size, 2)), rng.lognormal(10, 0.5, size)
    cost = cdist(places, places)
    np.fill_diagonal(cost, np.inf)
    truth = subot.fit(cost, sizes, sizes, beta_hat=BETA_HAT, tol=1e-6)
    return truth.sample(seed=rng).round(3), places


def census(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Flows and places: commuters among zones in towns, overdispersed and mostly zero."""
    rng = np.random.default_rng(0)
    centres, towns = COUNTRY_KM * rng.random((TOWNS, 2)), 1 / np.arange(1, TOWNS + 1)
    town = rng.choice(TOWNS, size, p=towns / towns.sum())
    places = centres[town] + rng.normal(size=(size, 2)) * (3 + 12 * np.sqrt(towns[town, None]))
    homes, jobs = rng.lognormal(0, 0.25, size), rng.lognormal(0, 1, size)
    flows = np.zeros((size, size))
    for zone, place in enumerate(places):
        distance = np.hypot(*(places - place).T)
        pull = jobs * (1 + distance) ** -2 * np.exp(-distance / 40)
        pull[zone] = 0
        means = COMMUTERS_A_ZONE * homes[zone] * pull / pull.sum()
        flows[zone] = rng.poisson(means * rng.gamma(3, 1 / 3, size))
    return flows, places


def write_files(folder: Path, flows: np.ndarray, places: np.ndarray) -> None:
    """An edge list of the links in use, and the coordinates."""
    names = np.array([f"n{k}" for k in range(len(places))])
    rows, cols = flows.nonzero()
    ends = [pa.array(names).take(side) for side in (rows, cols)]
    edges = pa.table([*ends, flows[rows, cols]], ["origin", "destination", "flow"])
    pyarrow.csv.write_csv(edges, folder / "flows.csv")
    pd.DataFrame(places, names, ["x", "y"]).to_csv(folder / "places.csv", index_label="node")


def analyze_files(folder: Path, out: str = "out", source: Path | None = None) -> Run:
    """The whole command, on all cores. `source` is the src/ of another subot to run."""
    command = f"-m subot analyze flows.csv --coordinates places.csv --no-self-links --out {out}"
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, *command.split()],
        cwd=folder,
        env=USERS_ENVIRONMENT | ({"PYTHONPATH": str(source)} if source else {}),
        stdout=subprocess.DEVNULL,
    )
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    seconds = time.perf_counter() - started
    return Run(seconds, peak / 1e9, json.loads((folder / out / "summary.json").read_bytes()))

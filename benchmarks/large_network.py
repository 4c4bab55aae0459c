"""Times `subot analyze` on a generated network of 3,000 places."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.spatial.distance import cdist

import subot
from benchmarks import USERS_ENVIRONMENT

SIZE, BETA_HAT = 3000, 3.0


def analyze_large_network() -> tuple[float, float, float]:
    """Seconds, peak GB, and the miss of the true β in standard errors."""
    rng, names = np.random.default_rng(0), pd.Index([f"n{k}" for k in range(SIZE)])
    places, sizes = (
        pd.DataFrame(rng.random((SIZE, 2)), names, ["x", "y"]),
        rng.lognormal(10, 0.5, SIZE),
    )
    cost = cdist(places, places)
    np.fill_diagonal(cost, np.inf)
    truth = subot.fit(cost, sizes, sizes, beta_hat=BETA_HAT, tol=1e-6)
    flows = pd.DataFrame(truth.sample(seed=rng).round(3), names, names).stack()
    with tempfile.TemporaryDirectory() as folder:
        flows.rename_axis(["origin", "destination"]).rename("flow").to_csv(f"{folder}/flows.csv")
        places.to_csv(f"{folder}/places.csv", index_label="node")
        command = "-m subot analyze flows.csv --coordinates places.csv --no-self-links --out out"
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, *command.split()],
            cwd=folder,
            env=USERS_ENVIRONMENT,
            stdout=subprocess.DEVNULL,
        )
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        seconds = time.perf_counter() - started
        summary = json.loads(Path(folder, "out", "summary.json").read_bytes())
    return seconds, peak / 1e9, (summary["beta"] - truth.beta) / summary["stderr"]

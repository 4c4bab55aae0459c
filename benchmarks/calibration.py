"""Whether the analysis tells the truth: coverage, false alarms and held-out prediction."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import subot
from benchmarks import OUTPUT
from benchmarks.problems import case
from subot.files import write_text
from subot.networks.reading.inputs import read_network
from subot.networks.reading.sheet import Reading

SAMPLES = 400
NOISES = {
    "exponential": lambda rng, means: rng.exponential(means),
    "log-normal, σ = 1.5": lambda rng, means: means * rng.lognormal(0, 1.5, means.shape),
    "Poisson, mostly zero": lambda rng, means: rng.poisson(0.2 * means).astype(float),
    "symmetric log-normal": lambda rng, means: (
        (half := means * rng.lognormal(0, 1.5, means.shape)) + half.T
    ),
}


def coverage() -> Iterator[dict[str, Any]]:
    for name, size, beta_hat in [
        *(("gaussian", size, 3) for size in (20, 40, 100)),
        *(("lognormal", 20, beta_hat) for beta_hat in (0.5, 30)),
        ("plane", 40, 10),
    ]:
        cost, *strengths = case(name, size)
        truth = subot.fit(cost, *strengths, beta_hat=beta_hat)
        found = [subot.estimate_beta(sample, cost) for sample in truth.sample(SAMPLES, seed=size)]
        yield {
            "instance": name,
            "L": size,
            "beta_hat": beta_hat,
            "plain": np.mean([abs(f.beta_ml - truth.beta) < 1.96 * f.stderr for f in found]),
            "corrected": np.mean([f.interval[0] < truth.beta < f.interval[1] for f in found]),
        }


def false_alarms() -> Iterator[dict[str, Any]]:
    """Flows among 25 places that ignore distance, and how often each test says otherwise."""
    for name, noise in NOISES.items():
        rng, alarms = np.random.default_rng(0), []
        for seed in range(SAMPLES):
            places, sizes = rng.random((25, 2)), rng.lognormal(0, 0.7, 25)
            cost = cdist(places, places) + np.diag(np.full(25, np.inf))
            flows = noise(rng, np.outer(sizes, sizes)) * np.isfinite(cost)
            found = subot.analyze(flows, cost, seed=seed)
            low, high = found.estimate.interval
            alarms.append((found.summary["test_beta_0"]["p_value"] <= 0.05, not low < 0 < high))
        yield dict(
            zip(
                ("weights", "shuffle test", "interval"),
                (name, *np.mean(alarms, axis=0)),
                strict=True,
            )
        )


def held_out() -> Iterator[dict[str, Any]]:
    """Ten-fold: each link is predicted once, from the other nine tenths."""
    for name, flows, cost in _networks():
        fold = np.random.default_rng(0).integers(10, size=flows.shape)
        predicted, baseline, rough = np.zeros((3, *flows.shape))
        for hidden in (np.equal(fold, k) & np.isfinite(cost) for k in range(10)):
            seen = np.where(hidden, np.nan, flows)
            links = subot.analyze(seen, cost).links.query("predicted")
            predicted[hidden], rough[hidden] = links["expected"], links["extrapolated"]
            blind = subot.analyze(seen, np.where(np.isfinite(cost), 1.0, np.inf))
            baseline[hidden] = blind.links.query("predicted")["expected"]
        allowed = np.isfinite(cost)
        row: dict[str, Any] = {
            "network": name,
            "links": allowed.sum(),
            "rate ≤ 0": int(rough.sum()),
        }
        for model, guess in ("model", predicted), ("β = 0", baseline):
            row[f"rank correlation, {model}"] = spearmanr(guess[allowed], flows[allowed]).statistic
        yield row


def _networks() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    cost, *strengths = case("lognormal", 100)
    yield "a sample of the model", subot.fit(cost, *strengths, beta_hat=10).sample(seed=0), cost
    if folder := os.environ.get("SUBOT_TEST_DATA"):
        austria, flights = Path(folder, "austria_migration"), Path(folder, "us_flights_2008")
        for name, *files in (
            ("Austrian migration", austria / "austria.csv", None, "Dij", None),
            ("US flights", flights / "flights-airport.csv", None, None, flights / "airports.csv"),
        ):
            yield name, *(frame.to_numpy() for frame in read_network(*files, None, True, Reading()))


if __name__ == "__main__":
    for measure in coverage, false_alarms, held_out:
        table = pd.DataFrame(measure())
        print(table.to_markdown(index=False, floatfmt=".3g"), end="\n\n", flush=True)
        write_text(OUTPUT / f"{measure.__name__}.csv", table.to_csv(index=False))

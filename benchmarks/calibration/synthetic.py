"""Coverage, false alarms, power and the choice of model, where the truth is known."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import subot
from benchmarks.calibration import Row, tabled
from benchmarks.problems import case
from subot.networks.inference.permutation import permutation_test
from subot.networks.observed import Network

SAMPLES, ANALYSES = 400, 200
DECAYS = 0, 1, 3
PAPERS = [
    *(("gaussian", size, 3) for size in (20, 40, 100)),
    *(("lognormal", 20, beta_hat) for beta_hat in (0.5, 30)),
    ("plane", 40, 10),
]
NOISES = {
    "exponential": lambda rng, means: rng.exponential(means),
    "log-normal, σ = 1.5": lambda rng, means: means * rng.lognormal(0, 1.5, means.shape),
    "Poisson, mostly zero": lambda rng, means: rng.poisson(0.2 * means).astype(float),
    "symmetric log-normal": lambda rng, means: (
        (half := means * rng.lognormal(0, 1.5, means.shape)) + half.T
    ),
}
SCATTERS = {
    "Poisson": lambda rng, means: rng.poisson(means).astype(float),
    "negative binomial": lambda rng, means: rng.poisson(rng.gamma(2, means / 2)).astype(float),
    "Tweedie, p = 1.5": lambda rng, means: rng.gamma(rng.poisson(means**0.5), means**0.5),
}


def of_the_paper(name: str, size: int, beta_hat: float) -> Row:
    """On samples of the paper's model."""
    cost, *strengths = case(name, size)
    truth = subot.fit(cost, *strengths, beta_hat=beta_hat)
    samples = truth.sample(SAMPLES, seed=size)
    found = [subot.estimate_beta(sample, cost) for sample in samples]
    summaries = [subot.analyze(sample, cost).summary for sample in samples[:ANALYSES]]
    return {
        "instance": name,
        "L": size,
        "beta_hat": beta_hat,
        "plain covers": np.mean([abs(f.beta_ml - truth.beta) < 1.96 * f.stderr for f in found]),
        "interval covers": np.mean([f.interval[0] < truth.beta < f.interval[1] for f in found]),
        "saving covered": _saving_covered(summaries, truth.weights, cost),
        "auto keeps it": np.mean([summary["model"]["name"] == "paper" for summary in summaries]),
    }


def of_gravity(scatter: str) -> Row:
    """On samples of exponential gravity among 30 places."""
    rng = np.random.default_rng(0)
    cost, means = _places(rng, 30, decay=5)
    means *= 30
    summaries, covered = [], []
    for _ in range(ANALYSES):
        flows = SCATTERS[scatter](rng, means)
        summaries.append(subot.analyze(flows, cost).summary)
        (term,) = subot.analyze(flows, cost, shape="linear").summary["model"]["terms"]
        covered.append(abs(term["effect"] + 5) < 1.96 * term["stderr"])
    return {
        "scatter": scatter,
        "effect covered": np.mean(covered),
        "saving covered": _saving_covered(summaries, means, cost),
        "auto takes gravity": np.mean([s["model"]["name"] == "gravity" for s in summaries]),
        "any link validated": np.mean([s["links"]["validated"] > 0 for s in summaries]),
    }


def shuffle_test(noise: str) -> Row:
    """How often it finds an effect among 25 places: falsely at no decay, and rightly otherwise."""
    row: Row = {"weights": noise}
    for decay in DECAYS:
        rng, p_values = np.random.default_rng(0), []
        for seed in range(SAMPLES if decay else 5 * SAMPLES):
            cost, means = _places(rng, 25, decay)
            p_values.append(permutation_test(Network.of(NOISES[noise](rng, means), cost), seed)[0])
        row[f"decay {decay}"] = np.mean(np.less_equal(p_values, 0.05))
    return row


def _places(rng: np.random.Generator, count: int, decay: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances in the unit square with self-links forbidden, and gravity's means."""
    places, sizes = rng.random((count, 2)), rng.lognormal(0, 0.7, count)
    distances, apart = cdist(places, places), ~np.eye(count, dtype=bool)
    means = np.outer(sizes, sizes) * np.exp(-decay * distances) * apart
    return np.where(apart, distances, np.inf), means


def _saving_covered(summaries: list[Row], means: np.ndarray, cost: np.ndarray) -> float:
    """The truth is the share that the network of the means makes."""
    truth = subot.analyze(means, cost, model="paper").summary["mean_cost"]["optimised_share"]
    intervals = pd.DataFrame([s["mean_cost"]["optimised_share_interval"] for s in summaries])
    return float(np.mean((intervals[0] <= truth) & (truth <= intervals[1])))


TABLES = {
    "paper_samples": lambda: tabled(of_the_paper, PAPERS),
    "gravity_samples": lambda: tabled(of_gravity, zip(SCATTERS)),
    "shuffle_test": lambda: tabled(shuffle_test, zip(NOISES)),
}

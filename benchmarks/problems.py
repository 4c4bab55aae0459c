"""The problems that are timed."""

from pathlib import Path

import numpy as np
import yaml

import subot
from subot.study.distributions import Scenario
from subot.study.instances import Instance

Case = tuple[np.ndarray, np.ndarray, np.ndarray]

BETA_HATS = np.exp(np.linspace(-2, 6, 41))
SCENARIOS = yaml.safe_load((Path(__file__).parents[1] / "config" / "config.yaml").read_bytes())[
    "scenarios"
]


def case(name: str, size: int) -> Case:
    """A scenario's first instance, or "plane": the strengths of `gaussian` at random points."""
    if name == "plane":
        from scipy.spatial.distance import cdist

        return cdist(*np.random.default_rng(0).random((2, size, 2))), *case("gaussian", size)[1:]
    instance = Instance(name, Scenario(**SCENARIOS[name]), size, seed=0)
    return instance.cost_matrix(), *instance.strengths()


def curve(problem: Case, **options: object) -> np.ndarray:
    """m_MST at 41 values of β̂, to 1e-6 unless the options say otherwise."""
    return np.array(
        [fit.mst_share for fit in subot.sweep(*problem, beta_hats=BETA_HATS, **options)]
    )

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import yaml
from oracles import tree_share
from scipy import stats
from scipy.spatial.distance import cdist

import subot
from subot.model import costs
from subot.solver.fitter import Options
from subot.study import ladder
from subot.study.distributions import Scenario
from subot.study.generator import uniform_sums, uniforms
from subot.study.instances import Instance
from subot.study.planning import storage

CONFIG = yaml.safe_load((Path(__file__).parents[2] / "config" / "config.yaml").read_text())


def instance(name, size, seed=0):
    return Instance(name, Scenario(**CONFIG["scenarios"][name]), size, seed)


def with_cost(size, seed=0, **cost):
    equal = {"distribution": "uniform", "low": 1, "high": 1}
    return Instance("own", Scenario(cost=cost, strengths=equal), size, seed)


def splitmix64(state, count):
    for _ in range(count):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def test_the_generator_is_splitmix64_by_position():
    key, everything = 2**63 + 12345, np.arange(9)
    wanted = np.reshape([(z >> 11) / 2**53 for z in splitmix64(key, 81)], (9, 9))
    np.testing.assert_array_equal(uniforms(np.uint64(key), 9, everything, everything), wanted)
    np.testing.assert_array_equal(
        uniforms(np.uint64(key), 9, np.array([7, 2]), everything[4:]), wanted[[7, 2], 4:]
    )
    np.testing.assert_allclose(
        uniform_sums(np.uint64(key), 9), [wanted.sum(axis=1), wanted.sum(axis=0)], atol=1e-8
    )


@pytest.mark.parametrize(
    ("name", "cost", "strength"),
    [
        ("gaussian", 0.8397139319155356, 0.0036776389558566738),
        ("lognormal", 0.6892816570780768, 7.5401051876613625),
        ("powerlaw", 0.7707356719805797, 1.4910366036773777),
        ("beta_cost", 0.9926675225978244, 0.00356580795890186),
    ],
)
def test_a_seed_gives_the_instance_it_gave_in_the_first_release(name, cost, strength):
    made = instance(name, 64, seed=3)
    assert made.cost_matrix()[5, 7] == pytest.approx(cost, rel=1e-13)
    assert made.strengths()[1][9] == pytest.approx(strength, rel=1e-13)


def test_scenarios_have_the_papers_distributions():
    size, lognormal = 1024, stats.lognorm(0.5, scale=np.e)
    laws = {
        "gaussian": stats.norm(5e-5 * size, 1e-4 * np.sqrt(size / 12)).cdf,
        "lognormal": lambda x: 1 - lognormal.sf(x) / lognormal.sf(1),
        "powerlaw": stats.pareto(3).cdf,
    }
    for name, law in laws.items():
        rows, cols = instance(name, size).strengths()
        assert stats.kstest(rows, law).pvalue > 0.001
        assert rows.sum() == pytest.approx(cols.sum())
    for name, law in ("gaussian", stats.uniform), ("beta_cost", stats.beta(7, 1)):
        assert stats.kstest(instance(name, 128).cost_matrix().ravel(), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("a", [0.5, 2, 3])
def test_power_costs_have_their_density(a):
    made = with_cost(128, distribution="power", a=a)
    assert stats.kstest(made.cost_matrix().ravel(), stats.beta(a, 1).cdf).pvalue > 0.001
    np.testing.assert_array_equal(made.strengths(), 1)


@pytest.mark.parametrize("space", ["box", "torus"])
@pytest.mark.parametrize(("dimension", "power"), [(1, 1), (2, 1), (2, 2), (3, 0.7)])
def test_points_costs_are_distances_between_the_seeds_points(dimension, power, space):
    made = with_cost(37, distribution="points", dimension=dimension, power=power, space=space)
    draws = [(z >> 11) / 2**53 for z in splitmix64(int(made.cost_key), 2 * dimension * 37)]
    origins, destinations = np.reshape(draws, (2, dimension, 37)).transpose(0, 2, 1)
    images = product((-1, 0, 1) if space == "torus" else (0,), repeat=dimension)
    nearest = np.min([cdist(origins, destinations + shift) for shift in images], axis=0)
    np.testing.assert_allclose(made.cost_matrix(), nearest**power, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    ("cost", "named"),
    [
        ({"distribution": "power"}, r"power\.a"),
        ({"distribution": "power", "a": 0}, r"power\.a"),
        ({"distribution": "points", "dimension": 0}, "dimension"),
        ({"distribution": "points", "dimension": 2.5}, "dimension"),
        ({"distribution": "points", "power": -1}, "power"),
        ({"distribution": "points", "space": "ball"}, "space"),
    ],
)
def test_a_bad_cost_is_refused_by_name(cost, named):
    with pytest.raises(ValueError, match=named):
        with_cost(4, **cost)


COSTS = [
    {"distribution": "uniform"},
    {"distribution": "uniform", "low": 0.3, "high": 7},
    {"distribution": "points", "power": 2, "space": "torus"},
    {"distribution": "points", "dimension": 3},
    {"distribution": "points", "power": 0.7},
    {"distribution": "size_root"},
    {"distribution": "power", "a": 2},
    {"distribution": "power", "a": 3},
    {"distribution": "exponential"},
    {"distribution": "lognormal", "minimum": 0.5},
    {"distribution": "powerlaw", "exponent": 3},
]


@pytest.mark.parametrize("cost", COSTS, ids=str)
def test_any_link_or_part_is_remade_to_the_bit(cost):
    made, random = with_cost(101, **cost), np.random.default_rng(0)
    recipe, matrix = pickle.loads(pickle.dumps(made.recipe())), made.cost_matrix()
    rows, cols = random.integers(101, size=(2, 999))
    np.testing.assert_array_equal(recipe.entries(rows, cols), matrix[rows, cols])
    part = recipe.among(rows[:5], cols[:11])(np.arange(5), np.arange(11))
    np.testing.assert_array_equal(part, matrix[np.ix_(rows[:5], cols[:11])])


@pytest.mark.parametrize(
    ("name", "device"), [("powerlaw", None), ("beta_cost", None), ("gaussian", "cpu")]
)
def test_remade_costs_give_the_result_of_stored_ones(name, device, monkeypatch):
    monkeypatch.setattr(costs, "TILE_WIDTH", 100)
    monkeypatch.setattr(costs, "TILE_LINKS", 4000)
    made, grid = instance(name, 270), {"beta_hats": [0.2, 8, 300], "tol": 1e-10}
    stored = subot.sweep(made.cost_matrix(), *made.strengths(), **grid)
    for one, other in zip(
        stored,
        subot.sweep(made.remade_costs(), *made.strengths(), **grid, device=device),
        strict=True,
    ):
        np.testing.assert_allclose(other.weights, one.weights, rtol=1e-6)
        assert other.mst_share == pytest.approx(tree_share(one.weights), abs=1e-9)


def climb(checkpoint, seeds=(0, 1), **options):
    made = [instance("lognormal", 150, seed) for seed in seeds]
    with_strengths = [(each, *each.strengths()) for each in made]
    return ladder.climb(
        with_strengths,
        np.arange(0, 3, 0.3).tolist(),
        Options(tol=1e-6, **options),
        1,
        checkpoint,
        0,
    )


@pytest.mark.parametrize("largest_stored", [10, 1000])
@pytest.mark.parametrize("finished", [1, 6, 10, 14])
def test_an_interrupted_batch_goes_on_to_the_same_bits(
    finished, largest_stored, tmp_path, monkeypatch
):
    monkeypatch.setattr(storage, "LARGEST_STORED", largest_stored)
    whole, calls, real = climb(tmp_path / "whole.npz"), [], ladder.quiet_fit

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == finished + 1:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(ladder, "quiet_fit", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        climb(tmp_path / "cut.npz")
    resumed = climb(tmp_path / "cut.npz")
    assert len(calls) == len(whole.rows) + 1
    assert resumed.rows == whole.rows
    np.testing.assert_array_equal(resumed.multipliers, whole.multipliers)


def test_a_damaged_checkpoint_is_named_and_the_batch_starts_again(tmp_path, capsys):
    checkpoint = tmp_path / "batch.npz"
    whole = climb(checkpoint)
    checkpoint.write_bytes(checkpoint.read_bytes()[:5000])
    assert climb(checkpoint).rows == whole.rows
    assert f"{checkpoint} is damaged" in capsys.readouterr().out


def test_rows_hold_the_mean_cost_of_the_weights(tmp_path):
    row, made = climb(tmp_path / "batch.npz", [4]).rows[5], instance("lognormal", 150, 4)
    fit = subot.fit(made.cost_matrix(), *made.strengths(), beta_hat=np.exp(row["ln_beta_hat"]))
    assert (row["mean_cost"], row["m_mst"]) == pytest.approx(
        (fit.mean_cost, fit.mst_share), abs=1e-6
    )


def test_a_fit_that_fails_stops_the_batch_and_is_named(tmp_path):
    with pytest.raises(
        ValueError, match="lognormal, L=150, seed=0, ln_beta_hat=0 did not converge"
    ):
        climb(tmp_path / "batch.npz", max_iter=2)

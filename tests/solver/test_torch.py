import dataclasses
import shutil

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import problem
from pretend_gpu import FAKE, PretendGpu
from torch.overrides import TorchFunctionMode

import subot
from subot import optional
from subot.model.costs import RemadeCosts, StoredCosts
from subot.model.distances import Distances
from subot.model.metrics import Euclidean
from subot.model.point import Point
from subot.solver.passes import pass_torch, torch_kernels
from subot.solver.passes.groups import Grouping
from subot.study.distributions import Scenario
from subot.study.instances import Instance

CPU = torch.device("cpu")


def recipe_of(size, distribution, **parameters):
    if distribution == "great_circle":
        places = np.random.default_rng(0).uniform(-80, 80, (2, size, 2))
        return Distances(*places, "great_circle").recipe
    cost = {"distribution": distribution, **parameters}
    scenario = Scenario(cost=cost, strengths={"distribution": "uniform"})
    return Instance("own", scenario, size, 0).recipe()


def matrix_of(recipe):
    return recipe(*map(np.arange, recipe.shape))


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """A GPU's pieces, and the plain kernels, which take the most operations."""
    monkeypatch.setattr(pass_torch, "PLAIN_PIECE_ON_CPU", pass_torch.PIECE_ON_GPU)
    monkeypatch.setattr(pass_torch.COMPILER, "works", False)


@pytest.fixture
def fused_at_once(monkeypatch):
    monkeypatch.setattr(torch_kernels, "LEAST_FUSED", 0)
    monkeypatch.setattr(torch_kernels, "PLAIN_LINKS", 0)
    monkeypatch.setattr(pass_torch, "COMPILER", torch_kernels.Compiler())


def check_passes(costs, matrix, groups, seed=0):
    """Hold each kind of pass to sums and sorts of the whole matrix of rates."""
    random, (rows, cols) = np.random.default_rng(seed), matrix.shape
    row_group, col_group = random.integers(groups, size=rows), random.integers(groups, size=cols)
    grouping = Grouping.of(row_group, col_group)
    point = Point.at(3 / matrix[np.isfinite(matrix)].mean(), random.uniform(0.1, 1, rows + cols))
    rates, limits = point.rates_of(matrix, slice(rows)), random.uniform(0, 2, rows + cols)
    near = rates < np.maximum.outer(limits[:rows], limits[rows:])
    passes = pass_torch.TorchPasses(costs, CPU)

    def by_node(values):
        return np.concatenate((values.sum(axis=1), values.sum(axis=0)))

    assert not near.any() or passes.survey(point, limits, near.sum() - 1, grouping) is None
    survey, far = passes.survey(point, limits, near.sum(), grouping), np.where(near, 0, 1 / rates)
    assert sorted(zip(*survey.near, strict=True)) == [
        (i, rows + j, matrix[i, j]) for i, j in np.argwhere(near)
    ]
    np.testing.assert_allclose(survey.far_mass, by_node(far), rtol=1e-12)
    np.testing.assert_allclose(survey.far_stiffness, by_node(far**2), rtol=1e-12)
    coupling = np.zeros(grouping.shape)
    np.add.at(coupling, np.ix_(row_group, col_group), far**2)
    np.testing.assert_allclose(survey.coupling, coupling, rtol=1e-12)
    np.testing.assert_allclose(passes.weigh(point), by_node(1 / rates), rtol=1e-12)

    label, searched = random.integers(4, size=rows + cols), random.random(rows) < 0.7
    counted = (label[:rows, None] != label[rows:]) & searched[:, None] & (rates < 2.5)
    offered = np.pad(np.where(counted, rates, np.inf), (0, 3), constant_values=np.inf)
    wanted = np.vstack((np.sort(offered)[:rows, :3], np.sort(offered.T)[:cols, :3]))
    found = point.rates(passes.select(point, 3, label, np.flatnonzero(searched), 2.5).links())
    np.testing.assert_array_equal(np.sort(found.reshape(-1, 3)), wanted)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(4, 70),
    st.integers(1, 40),
    st.integers(1, 4),
    st.sampled_from([1, 300, 1000, 10**6]),
    st.sampled_from(["stored", "kept", "remade"]),
)
def test_every_cut_into_pieces_gives_the_dense_answer(rows, cols, groups, piece, kind):
    recipe = recipe_of(70, "power", a=3).among(np.arange(rows), np.arange(cols))
    matrix = matrix_of(recipe)
    costs = StoredCosts(matrix) if kind == "stored" else RemadeCosts(recipe, kind == "kept")
    if kind == "stored":
        matrix[0, 0] = np.inf
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pass_torch, "PLAIN_PIECE_ON_CPU", piece)
        patch.setattr(pass_torch, "FUSED_PIECE_ON_CPU", piece)
        check_passes(costs, matrix, groups, seed=rows)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # torch's own
@pytest.mark.skipif(not shutil.which("g++"), reason="torch.compile needs a C++ compiler")
def test_the_fused_kernels_give_the_dense_answer(fused_at_once):
    recipe = recipe_of(150, "uniform").among(np.arange(150), np.arange(101))
    check_passes(RemadeCosts(recipe, storable=True), matrix_of(recipe), groups=2)
    data = map(torch.from_numpy, (recipe.row_data, recipe.col_data))
    made = pass_torch.COMPILER.run(torch_kernels.costs_of, recipe.formula, *data)
    np.testing.assert_array_equal(made, matrix_of(recipe))
    assert pass_torch.COMPILER.works


def test_neither_one_fit_nor_small_ones_wait_for_the_compiler():
    compiler = torch_kernels.Compiler()
    pays = [compiler.pays_for_pass(4096**2) for _ in range(100)]
    assert not any(pays[:50])
    assert pays[-1]
    assert not compiler.pays_for_pass(256**2)


def test_without_a_compiler_the_pass_says_so_once_and_runs_plain(fused_at_once, monkeypatch):
    def broken(*arguments):
        raise RuntimeError("no working C++ compiler")

    monkeypatch.setattr(torch, "compile", lambda kernel, **options: broken)
    matrix = problem(40, 30)[0]
    with pytest.warns(UserWarning, match="no working C") as said:
        check_passes(StoredCosts(matrix), matrix, groups=2)
    assert len(said) == 1


@pytest.mark.parametrize(
    ("cost", "within"),
    [
        ({"distribution": "uniform"}, 0),
        ({"distribution": "uniform", "low": 0.3, "high": 7}, 0),
        ({"distribution": "points", "power": 2, "dimension": 3, "space": "torus"}, 0),
        ({"distribution": "points"}, 1e-15),
        ({"distribution": "points", "power": 0.7}, 1e-15),
        ({"distribution": "size_root"}, 1e-15),
        ({"distribution": "power", "a": 3}, 1e-15),
        ({"distribution": "powerlaw", "exponent": 3}, 1e-15),
        ({"distribution": "exponential"}, 1e-15),
        ({"distribution": "lognormal", "minimum": 0.5}, 1e-14),
        ({"distribution": "great_circle"}, 1e-13),
    ],
    ids=str,
)
def test_torch_makes_the_hosts_costs_to_the_bit_but_for_library_functions(cost, within):
    recipe = recipe_of(200, **cost)
    data = map(torch.from_numpy, (recipe.row_data, recipe.col_data))
    made = torch_kernels.costs_of(recipe.formula, *data).numpy()
    np.testing.assert_allclose(made, matrix_of(recipe), rtol=within, atol=0)


class OffOnTheDevice(Euclidean):
    def broadcast(self, of_rows, of_cols, xp):
        return super().broadcast(of_rows, of_cols, xp) * (1 if xp is np else 1 + 2e-15)


@pytest.mark.parametrize("storable", [False, True])
def test_a_fit_meets_the_true_costs_where_the_device_rounds_them_otherwise(storable):
    recipe, ones = recipe_of(100, "points"), np.ones(100)
    costs = RemadeCosts(dataclasses.replace(recipe, formula=OffOnTheDevice()), storable)
    weights = subot.fit(costs, ones, ones, beta_hat=1e7, tol=1e-11, device="cpu").weights
    np.testing.assert_allclose([weights.sum(axis=0), weights.sum(axis=1)], 1, rtol=1e-11)


@pytest.mark.parametrize(
    ("distribution", "storable"), [("size_root", True), ("great_circle", False)]
)
def test_a_pass_takes_few_operations_and_two_waits(distribution, storable, as_on_a_gpu):
    size, nodes = 4096, np.arange(8192)
    recipe, point = recipe_of(size, distribution), Point.at(1.0, np.ones(2 * size))
    limits = np.full(2 * size, 2 + np.quantile(recipe(nodes[:9], nodes[:size]), 0.002))
    with PretendGpu() as gpu:
        grouping = Grouping.of(nodes[:size] % 128, nodes[:size] % 128)
        passes = pass_torch.TorchPasses(RemadeCosts(recipe, storable), FAKE)
        for run in (
            lambda: passes.survey(point, limits, 100 * size, grouping).near,
            lambda: passes.weigh(point),
            lambda: passes.select(point, 8, nodes, nodes[:size], np.inf),
        ):
            gpu.operations = gpu.waits = 0
            run()
            assert 10 <= gpu.operations <= 40
            assert 1 <= gpu.waits <= 2


@pytest.mark.parametrize("storable", [False, True])
def test_what_crosses_the_bus_grows_like_the_size(storable, as_on_a_gpu):
    def per_node(size):
        costs, ones = RemadeCosts(recipe_of(size, "uniform"), storable), np.ones(size)
        with PretendGpu() as gpu:
            fit = subot.fit(costs, ones, ones, beta_hat=2, device=FAKE)
        assert fit.mst_share == pytest.approx(subot.fit(costs, ones, ones, beta_hat=2).mst_share)
        return (gpu.sent + gpu.fetched) / size

    assert 0 < per_node(1024) < 2 * per_node(256)  # L² would make it four times


@pytest.mark.parametrize(
    ("cost", "shape"), [("uniform", (300, 260)), ("plane", (140, 600)), ("ties", (5, 90))]
)
def test_the_torch_pass_gives_the_numba_answer(cost, shape):
    costs, rows, cols = problem(*shape, cost)
    costs[np.arange(5), np.arange(5)] = np.inf
    sweeps = (
        subot.sweep(costs, rows, cols, beta_hats=[0, 3, 1e6, np.inf], tol=1e-10, device=device)
        for device in (None, "cpu")
    )
    for numba, other in zip(*sweeps, strict=True):
        np.testing.assert_allclose(other.weights, numba.weights, rtol=1e-5, atol=1e-9)
        assert other.mst_share == pytest.approx(numba.mst_share, abs=1e-9)


def test_host_and_device_never_mix_and_stored_costs_go_over_once():
    case = problem(896, strengths="equal")
    with PretendGpu() as gpu:
        fit = subot.fit(*case, beta_hat=2, device=FAKE)
    assert fit.mst_share == pytest.approx(subot.fit(*case, beta_hat=2).mst_share)
    assert case[0].size <= gpu.sent < 1.2 * case[0].size
    assert 0 < gpu.fetched < case[0].size


def test_the_pretend_gpu_catches_a_tensor_left_on_the_host(monkeypatch):
    monkeypatch.setattr(pass_torch.TorchPasses, "_send", lambda self, array: torch.tensor(array))
    with PretendGpu(), pytest.raises(AssertionError, match="mixes host and device"):
        subot.fit(*problem(20), beta=1, device=FAKE)


def test_the_pretend_gpu_counts_work_waits_and_transfers():
    with PretendGpu() as gpu:
        values = torch.ones(6).to(device=FAKE)  # a blocking copy
        total = float((values + 1).view(2, 3)[0].sum())
        values[values > 0].nonzero().cpu()
    assert (total, gpu.operations, gpu.waits, gpu.sent, gpu.fetched) == (6, 8, 5, 6, 6)


@pytest.mark.parametrize("device", ["cuda:99", "abacus", "meta"])
def test_a_missing_device_is_named(device):
    with pytest.raises(ValueError, match=f"'{device}' is not available"):
        subot.fit(*problem(3), beta=1, device=device)


def test_a_device_without_float64_is_named():
    class NoDoubles(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if (kwargs or {}).get("dtype") == torch.float64:
                raise TypeError("this backend has no float64")
            return function(*args, **(kwargs or {}))

    with NoDoubles(), pytest.raises(ValueError, match="'cpu' has no float64"):
        subot.fit(*problem(3), beta=1, device="cpu")


@pytest.mark.parametrize("options", [{"device": "cpu"}, {"solver": "sgd"}])
def test_without_torch_the_message_says_how_to_install_it(options, monkeypatch):
    monkeypatch.setattr(optional, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install torch|make torch"):
        subot.fit(*problem(3), beta=1, **options)


@pytest.mark.parametrize("beta_hat", [0, 3])
def test_algorithm_1_agrees_with_newton(beta_hat):
    cost, rows, cols = problem(24, 30)
    cost[0, 0] = np.inf
    sgd = subot.fit(
        cost - 1, rows, cols, beta_hat=beta_hat, solver="sgd", tol=1e-7, max_iter=20_000
    )
    newton = subot.fit(cost, rows, cols, beta_hat=beta_hat)
    np.testing.assert_allclose(sgd.weights, newton.weights, rtol=1e-4)
    assert sgd.mst_share == pytest.approx(newton.mst_share, abs=1e-5)
    missed = (
        np.abs(sgd.weights.sum(axis=1) - rows).sum() + np.abs(sgd.weights.sum(axis=0) - cols).sum()
    )
    assert sgd.perc_error == pytest.approx(missed / 2 / rows.sum(), rel=1e-4)


def test_algorithm_1_resumes_from_saved_multipliers():
    case, options = problem(24, strengths="equal"), {"beta_hat": 2, "solver": "sgd", "tol": 1e-3}
    fit, rounds = None, 0
    with pytest.warns(subot.ConvergenceWarning):
        while not (fit and fit.converged) and rounds < 50:
            start = fit and (fit.row_multipliers, fit.col_multipliers)
            fit, rounds = subot.fit(*case, **options, max_iter=20, start=start), rounds + 1
    assert fit.converged
    assert rounds > 1

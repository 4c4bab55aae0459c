"""Whatever holds the numbers, they mean the same."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import problem
from scipy import sparse

import subot

pytestmark = pytest.mark.filterwarnings("error", "ignore:Sparse")
ONES = np.ones(3)
STORED = [1.0, 2, 0, 2, 2, 1], ([0, 0, 1, 1, 2, 2], [0, 1, 1, 2, 0, 2])  # one zero is stored


def torch_sparse(layout):
    torch = pytest.importorskip("torch")
    return getattr(torch.sparse_coo_tensor(STORED[1], STORED[0]), f"to_sparse_{layout}")()


@pytest.mark.parametrize(
    "make",
    [
        lambda: sparse.csr_array(STORED),
        lambda: sparse.coo_matrix(STORED),
        lambda: torch_sparse("coo"),
        lambda: torch_sparse("csr"),
    ],
)
def test_unstored_costs_are_free_or_forbidden_as_the_caller_says(make):
    forbidden = subot.fit(make(), ONES, ONES, np.inf, unstored="forbidden")
    np.testing.assert_allclose(forbidden.weights, np.eye(3))
    assert subot.fit(make(), ONES, ONES, np.inf, unstored="zero").mean_cost == 0
    with pytest.warns(UserWarning, match="3 unstored entries") as caught:
        assert subot.fit(make(), ONES, ONES, np.inf).mean_cost == 0
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="unstored must be"):
        subot.fit(make(), ONES, ONES, 1, unstored="inf")


def test_a_sparse_cost_with_no_gap_does_not_warn():
    assert subot.fit(sparse.csr_array(1 + np.eye(3)), ONES, ONES, np.inf).mean_cost == 1


@pytest.mark.parametrize(
    "cost",
    [
        np.array([[1, "NaT"], [5, 1]], "timedelta64[m]"),
        pd.DataFrame([[1, np.nan], [5, 1]]).apply(pd.to_timedelta, unit="m"),
        pd.DataFrame([[1, np.nan], [5, 1]]).convert_dtypes(),
        np.ma.masked_equal([[1, 7], [5, 1]], 7),
        [[1, None], [5, 1]],
        [[1, pd.NaT], [5, 1]],
        [[1, pd.NA], [5, 1]],
    ],
)
def test_every_mark_of_a_missing_cost_is_refused_as_nan_is(cost):
    with pytest.raises(ValueError, match=r"cost\[0, 1\] is NaN"):
        subot.fit(cost, [1, 1], [1, 1], 1)


def test_na_marks_a_flow_as_unobserved():
    flows, cost = pd.DataFrame([[np.nan, 4, 1], [3, 9, 2], [1, 3, 8]]), 1 - np.eye(3)
    nullable, plain = (subot.estimate_beta(each, cost) for each in (flows.convert_dtypes(), flows))
    assert nullable.beta_ml == plain.beta_ml


def test_xarray_is_matched_by_label_and_by_the_names_of_dimensions():
    xr = pytest.importorskip("xarray")
    cost, rows, cols = problem(3)
    origin, to = {"origin": list("abc")}, {"to": list("abc")}
    array, out, into = (
        xr.DataArray(cost, origin | to),
        xr.DataArray(rows, origin),
        xr.DataArray(cols, to),
    )
    right = subot.fit(cost, rows, cols, 1)
    for given in (
        (array, out[::-1], into[[1, 2, 0]]),
        (array.to_pandas(), out[::-1], into.to_pandas()[::-1]),
    ):
        np.testing.assert_array_equal(subot.fit(*given, 1).weights, right.weights)
    with pytest.raises(ValueError, match="missing 'c'; unknown 'q'"):
        subot.fit(array, out.assign_coords(origin=list("abq")), into, 1)
    with pytest.raises(ValueError, match="Transpose the cost"):
        subot.fit(array.T, out, into, 1)
    flows = array.copy(data=right.sample(seed=0))
    assert subot.estimate_beta(flows, array[::-1].T).beta_ml == pytest.approx(
        subot.estimate_beta(flows.values, cost).beta_ml
    )


def test_margins_may_be_one_column_or_one_row():
    cost, rows, cols = problem(3, 4)
    right = subot.fit(cost, rows, cols, 1).weights
    np.testing.assert_array_equal(subot.fit(cost, rows[:, None], [cols.tolist()], 1).weights, right)
    frames = pd.DataFrame(rows)[::-1], pd.DataFrame(cols)[::-1].T
    np.testing.assert_array_equal(subot.fit(pd.DataFrame(cost), *frames, 1).weights, right)
    with pytest.raises(ValueError, match=r"row_strengths must be a vector.*\(3, 4\)"):
        subot.fit(cost, cost, cols, 1)


@pytest.mark.parametrize("beta", [1, np.inf])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_a_copied_fit_is_equal_and_read_only(duplicate, beta):
    fit = subot.fit(*problem(5, cost="ties"), beta)
    arrays = lambda fit: (fit.weights, fit.row_multipliers, fit.col_multipliers, *fit.tree)  # noqa: E731
    early, originals, late = duplicate(fit), arrays(fit), duplicate(fit)
    for twin in early, late:
        for array, original in zip(arrays(twin), originals, strict=True):
            np.testing.assert_array_equal(array, original)
            assert not array.flags.writeable

import numpy as np
import pytest
from oracles import problem
from scipy.spatial.distance import cdist

import subot
from subot.networks.inference.permutation import permutation_test
from subot.networks.observed import Network


@pytest.fixture(scope="module")
def truth():
    case = problem(40)
    return case[0], subot.fit(*case, beta_hat=3)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_permutation_test_is_calibrated_on_heavy_sparse_weights(symmetric):
    rng, p_values = np.random.default_rng(0), []
    for seed in range(150):
        places, sizes = rng.random((14, 2)), rng.lognormal(size=14)
        flows = (
            np.outer(sizes, sizes) * rng.lognormal(0, 1.5, (14, 14)) * (rng.random((14, 14)) < 0.6)
        )
        flows, cost = flows + symmetric * flows.T, cdist(places, places)
        np.fill_diagonal(flows, 0)
        np.fill_diagonal(cost, np.inf)
        p_values.append(permutation_test(Network.of(flows, cost), seed)[0])
    assert np.mean(np.less_equal(p_values, 0.05)) < 0.11
    assert 0.42 < np.mean(p_values) < 0.58


def test_a_sample_of_the_model_is_found_optimised_and_well_described(truth):
    cost, fit = truth
    summary = subot.analyze(fit.sample(seed=0), cost).summary
    assert summary["test_beta_0"]["p_value"] == 0.001
    assert summary["fit"]["overlap"] > max(1 - 1 / np.e, summary["fit"]["overlap_beta_0"])
    assert summary["fit"]["scatter"] == pytest.approx(1, abs=0.15)
    assert not summary["fit"]["poor"]
    assert summary["links"]["validated"] == 0


def test_planted_links_are_validated_with_the_textbook_corrections(truth):
    cost, fit = truth
    observed, planted = fit.sample(seed=0), (np.arange(3), cost[:3].argmax(axis=1))
    observed[planted] = 40 * fit.weights[planted]
    links = subot.analyze(observed, cost).links.sort_values("p_value")
    assert set(links.query("validated")[["origin", "destination"]].itertuples(index=False)) == set(
        zip(*planted, strict=True)
    )
    np.testing.assert_allclose(links["p_value"], np.exp(-links["observed"] / links["expected"]))
    stepped = links["p_value"] * 1600 / np.arange(1, 1601)
    np.testing.assert_allclose(links["p_adjusted"], stepped[::-1].cummin()[::-1])
    strict = subot.analyze(observed, cost, correction="bonferroni").links
    np.testing.assert_allclose(strict["p_adjusted"], np.minimum(1600 * strict["p_value"], 1))


def test_held_out_links_are_predicted_and_never_negative(truth):
    cost, fit = truth
    hidden = np.random.default_rng(1).random(cost.shape) < 0.1
    hidden[0, 0], cost = True, cost.copy()
    cost[0, 0] = -5  # so cheap that its fitted rate is far below zero
    links = subot.analyze(np.where(hidden, np.nan, fit.sample(seed=0)), cost).links.query(
        "predicted"
    )
    assert links["extrapolated"].iloc[0]
    assert links["expected"].between(0, np.inf, inclusive="neither").all()
    assert links["p_value"].isna().all()
    assert np.corrcoef(np.log(links["expected"][1:]), np.log(fit.weights[hidden][1:]))[0, 1] > 0.85

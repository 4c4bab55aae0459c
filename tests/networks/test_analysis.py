import numpy as np
import pandas as pd
import pytest
from gravity_cases import counts, gravity, terms_of
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import problem
from scipy.spatial.distance import cdist

import subot
from subot.networks.inference.permutation import permutation_test
from subot.networks.observed import Network
from subot.networks.report.wording import paragraphs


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


def test_costs_matter_on_a_perfect_gravity_network_with_a_few_large_links():
    i, j = np.indices((40, 40))
    flows = np.round(1e5 * np.exp(-(i + j) / 6 - abs(i - j) / 3))
    for cost in abs(i - j), abs(i - j) + 100 * i**2:
        assert permutation_test(Network.of(flows, cost), 0)[0] == 0.001


@pytest.mark.parametrize("beta_hat", [0, 3, 100])
def test_auto_keeps_the_papers_model_on_its_samples(beta_hat):
    case = problem(30, cost="plane")
    sample = subot.fit(*case, beta_hat=beta_hat).sample(seed=0)
    auto, asked = (subot.analyze(sample, case[0], model=model) for model in ("auto", "paper"))
    assert auto.summary["model"]["reason"] == "not_beaten"
    pd.testing.assert_frame_equal(auto.links, asked.links)


@pytest.mark.parametrize(
    ("shape", "decay"), [("linear", lambda c: np.exp(-6 * c)), ("log", lambda c: c**-1.2)]
)
def test_auto_finds_gravity_and_its_shape_and_keeps_the_papers_numbers(shape, decay):
    cost, means = gravity(40, decay=decay)
    auto, paper = (
        subot.analyze(counts(means, 30), cost, model=m).summary for m in ("auto", "paper")
    )
    assert (auto["model"]["name"], auto["model"]["shape"]) == ("gravity", shape)
    assert auto["model"]["overlap"] > paper["model"]["overlap"] == auto["fit"]["overlap"]
    for key in "beta", "interval", "mst_share", "test_beta_0":
        assert auto[key] == paper[key]
    assert not auto["fit"]["poor"]
    assert "Its interval rests on that model, and is left out" in " ".join(paragraphs(auto))


def test_the_interval_of_the_saving_has_the_width_of_its_scatter():
    cost, means = gravity(15)
    shares = [
        subot.analyze(counts(means, seed=seed), cost, shape="linear").summary["mean_cost"]
        for seed in range(40)
    ]
    width = np.mean([np.ptp(share["optimised_share_interval"]) for share in shares])
    assert 0.8 < width / 3.92 / np.std([share["optimised_share"] for share in shares]) < 1.4


@pytest.mark.parametrize(("p_value", "interval"), [(0.4, (0.1, 0.3)), (0.01, (-0.1, 0.3))])
def test_answers_that_disagree_say_which_to_trust(truth, p_value, interval):
    summary = subot.analyze(truth[1].sample(seed=0), truth[0]).summary
    assert "trust" not in " ".join(paragraphs(summary))
    summary["test_beta_0"]["p_value"] = p_value
    summary["mean_cost"]["optimised_share_interval"] = interval
    assert "trust the test" in " ".join(paragraphs(summary))


def test_covariates_are_matched_by_label():
    cost, means = gravity(6)
    border, names = np.random.default_rng(0).random(cost.shape) < 0.4, list("abcdef")
    frames = [pd.DataFrame(values, names, names) for values in (means / 2.0**border, cost, border)]
    found = subot.analyze(*frames[:2], shape="linear", covariates={"b": frames[2].iloc[::-1]})
    assert terms_of(found)["b"]["effect"] == pytest.approx(-np.log(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "radiation"}, "model must be"),
        ({"shape": "square"}, "shape must be"),
        ({"model": "paper", "shape": "log"}, "takes no shape"),
        ({"covariates": [[1, 2]]}, "must map each name"),
        ({"covariates": {"b": [[1]]}}, "'b' has shape"),
        ({"covariates": {"b": [[1, np.nan]]}}, r"'b'\[0, 1\] is NaN"),
        ({"covariates": {"cost": [[1, 2]]}}, "cannot be named"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        subot.analyze([[1, 2]], [[1, 2]], **options)


@settings(max_examples=25)
@given(
    st.integers(1, 7),
    st.integers(1, 7),
    st.integers(0, 10**6),
    st.sampled_from(["auto", "gravity"]),
)
def test_any_small_network_gets_a_whole_answer(n, m, seed, model):
    rng = np.random.default_rng(seed)
    cost, means = gravity(n, m, seed=seed, scale=rng.choice([3, 300]))
    cost, flows = cost.round(rng.choice([0, 6])), counts(means, 1, seed)
    flows[rng.random(cost.shape) < 0.15] = np.nan
    flows[0, 0] = 1
    found = subot.analyze(flows, cost, model=model)
    seen = found.links.query("~predicted")
    assert seen["p_value"].between(0, 1).all()
    sums = seen.groupby("destination")[["expected", "observed"]].sum()
    np.testing.assert_allclose(sums["expected"], sums["observed"], rtol=1e-7)
    assert "nan" not in " ".join(paragraphs(found.summary))


@pytest.mark.parametrize(
    ("name", "shape", "effects"),
    [
        ("us_flights_2008", "linear", {"cost": -0.00087435309}),
        ("trade_cepii", "log", {"ln cost": -0.831161, "rta": 0.432721, "comcur": -0.171749}),
    ],
)
def test_public_networks_have_the_effects_that_pyfixest_finds(public_data, name, shape, effects):
    stored = np.load(public_data / name / "matrices.npz")
    further = {key[2:]: stored[key] for key in stored if key.startswith("x_")}
    found = subot.analyze(stored["flows"], stored["cost"], shape=shape, covariates=further)
    assert {k: terms_of(found)[k]["effect"] for k in effects} == pytest.approx(effects, rel=3e-6)
    assert found.links.nsmallest(10, "p_value")["observed"].min() > 100

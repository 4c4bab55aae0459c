import dataclasses
import shutil

import pandas as pd
import pytest
from runs import MICRO, ONLY_GAUSSIAN, Study, append, assert_same_batches, copy_of_checkout, jobs

TARGETS = "transitions", "fig5"
OWN = {
    "cost": {"distribution": "exponential"},
    "strengths": {"distribution": "uniform", "low": 1, "high": 2},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("finished"), MICRO)
    study.run(*TARGETS)
    return study


@pytest.fixture
def study(finished, tmp_path):
    shutil.copytree(finished.folder, tmp_path / "copy")
    return dataclasses.replace(finished, folder=tmp_path / "copy")


@pytest.mark.parametrize(
    ("change", "fits"),
    [
        ({"tolerance": 1e-8}, 1),
        ({"sizes": [12, 20]}, 1),
        ({"collapse": {"window": {"above": 1}}}, 0),
    ],
    ids=["tolerance", "size", "window"],
)
def test_what_a_change_of_settings_refits(finished, change, fits):
    planned = jobs(finished.run(*TARGETS, "--dry-run", **change))
    assert (planned.get("fit", 0), planned["draw"]) == (fits, 1)


def test_the_device_and_the_cores_change_nothing(finished):
    assert "Nothing to be done" in finished.run(
        *TARGETS, "--dry-run", "--cores", "1", device="cpu", threads=2
    )


@pytest.mark.parametrize(
    ("module", "rules"),
    [("solver/fitter.py", {"fit", "draw"}), ("figures/style.py", {"draw"})],
)
def test_what_a_change_of_source_reruns(finished, tmp_path, module, rules):
    append(copy_of_checkout(tmp_path) / "src/subot" / module, "EDITED = True\n")
    planned = jobs(dataclasses.replace(finished, checkout=tmp_path).run(*TARGETS, "--dry-run"))
    assert planned.keys() & {"make_instances", "fit", "draw"} == rules


def test_an_edit_during_a_run_does_not_reach_its_jobs(finished, tmp_path):
    study = Study(tmp_path / "run", MICRO, checkout=copy_of_checkout(tmp_path))
    with study.start("fits") as process:
        study.wait_for("logs/instances/*/*/*/*", process)
        append(tmp_path / "src/subot/study/ladder.py", "raise SystemExit('edited')\n")
        assert not study.batches()
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert_same_batches(study, finished)


def test_more_seeds_add_only_those_and_fewer_drop_them(study, finished, tmp_path):
    study.run("transitions", seeds=5)
    assert sorted(path.stem for path in study.results.glob("fits/*/*/*/*")) == [
        "seeds_0-2",
        "seeds_3-4",
    ]
    clean = Study(tmp_path / "clean", MICRO | {"seeds": 5, "batch": 4})
    clean.run("fits", "--cores", "1")
    fits = study.table("fits")
    clean_fits = pd.concat(clean.batches().values(), ignore_index=True)[fits.columns]
    pd.testing.assert_frame_equal(fits, clean_fits, rtol=0, atol=1e-9)

    shutil.rmtree(study.folder / ".snakemake")  # as when results are copied from a cluster
    assert "fit" not in jobs(study.run("transitions", seeds=2))
    pd.testing.assert_frame_equal(study.table("fits"), finished.table("fits").query("seed < 2"))


def test_a_new_scenario_needs_no_code_and_refits_no_other(study):
    assert jobs(study.run("scenario_mine", scenarios=ONLY_GAUSSIAN | {"mine": OWN}))["fit"] == 1
    assert (study.results / "figures" / "transition_mine.pdf").exists()


def test_algorithm_1_from_the_config(study):
    grid = [-2, -1, 0, 1]
    study.run("fits", solver="sgd", ln_beta_hat=grid, sgd={"perc_error": 1e-5})
    by_length = sorted(map(pd.read_parquet, study.results.glob("fits/*/*/*/*")), key=len)
    both = by_length[0].merge(by_length[1], on=["seed", "ln_beta_hat"])
    assert len(both) == 6
    assert 0 < (both["m_mst_x"] - both["m_mst_y"]).abs().max() < 1e-4

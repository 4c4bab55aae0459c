import dataclasses
import shutil

import pandas as pd
import pytest
from runs import MICRO, ONLY_GAUSSIAN, ROOT, Study, assert_same_tables, jobs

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
        ({"ln_beta_hat": [0, 1, 2, 3]}, 1),
        ({"scenarios": ONLY_GAUSSIAN | {"gaussian": {"cost": {"high": 2}}}}, 1),
        ({"sizes": [12, 20]}, 1),
        ({"collapse": {"window": {"above": 1}}}, 0),
    ],
    ids=["tolerance", "grid", "distribution", "size", "window"],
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
    [("solver/newton/corrector.py", {"fit", "draw"}), ("figures/style.py", {"draw"})],
)
def test_what_a_change_of_source_reruns(finished, tmp_path, module, rules):
    for part in "src", "workflow", "config", "envs":
        shutil.copytree(ROOT / part, tmp_path / part, copy_function=shutil.copy)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    with (tmp_path / "src" / "subot" / module).open("a") as source:
        source.write("EDITED = True\n")
    planned = jobs(dataclasses.replace(finished, checkout=tmp_path).run(*TARGETS, "--dry-run"))
    assert planned.keys() & {"make_instances", "fit", "draw"} == rules


def test_more_seeds_add_only_those_and_fewer_drop_them(study, finished, tmp_path):
    study.run("transitions", seeds=5)
    assert sorted(path.stem for path in study.results.glob("fits/*/*/*/*")) == [
        "seeds_0-2",
        "seeds_3-4",
    ]
    clean = Study(tmp_path / "clean", MICRO | {"seeds": 5, "batch": 4})
    clean.run("transitions", "--cores", "1")
    assert_same_tables(study, clean)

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


def test_the_gpu_profile_gives_fits_alone_a_gpu_and_cuda(tmp_path):
    output = Study(tmp_path, MICRO).run(
        "--dry-run", "--printshellcmds", "--profile", ROOT / "profiles/gpu"
    )
    assert output.count("gpu=1") - output.count("Provided resources: gpu=1") == 1
    assert output.count('"device": "cuda"') == 1

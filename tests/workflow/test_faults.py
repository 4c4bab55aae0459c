import os
import re
import resource
import signal
import subprocess
import time

import pytest
from runs import MICRO, Study, assert_same_tables

SLOW = MICRO | {"sizes": [400], "seeds": 8, "batch": 4, "checkpoint_seconds": 0}


def kill_when(study, pattern):
    popen = {"start_new_session": True, "stdout": subprocess.DEVNULL}
    with study.start("transitions", "--nolock", "--cores", "1", popen=popen) as process:
        while not list(study.results.glob(pattern)):
            assert process.poll() is None, f"the run ended before there was {pattern}"
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)


def test_a_run_killed_again_and_again_ends_with_the_same_tables(tmp_path):
    whole, killed = Study(tmp_path / "whole", SLOW), Study(tmp_path / "killed", SLOW)
    whole.run("transitions")
    kill_when(killed, "instances/*/*/*/seeds*")
    kill_when(killed, "fits/*/*/*/seeds*.npz")
    kill_when(killed, "logs/summarise/*")
    assert any(
        "resuming after" in log.read_text() for log in killed.results.glob("logs/fits/*/*/*/*")
    )
    finished = {path: path.stat().st_mtime_ns for path in killed.results.glob("fits/*/*/*/seeds*")}
    killed.run("transitions", "--nolock")
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert_same_tables(whole, killed)


def test_a_truncated_result_is_named_and_makes_no_table(tmp_path):
    study = Study(tmp_path, MICRO)
    study.run("fits")
    (batch,) = study.results.glob("fits/*/*/*/*")
    batch.write_bytes(batch.read_bytes()[:-100])
    assert f"{batch.relative_to(tmp_path)} is damaged" in study.run("transitions", fails=True)
    assert not list(study.results.glob("tables/*"))


def test_a_write_that_runs_out_of_room_is_named_and_leaves_nothing(tmp_path):
    study = Study(tmp_path, MICRO | {"sizes": [300], "keep_multipliers": 3})
    study.run("instances")
    little_room = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)}
    output = study.run("transitions", fails=True, popen=little_room)
    assert re.search(r"could not write results/multipliers/\S+parquet: File too large", output)
    assert not [path for path in study.results.glob("[fmt]*/**/*") if path.is_file()]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sizes": [12, 2**24]}, r"L=16777216 needs about [\d.]+ GB"),
        ({"sizes": [12, 8192], "memory_limit_gb": 1}, r"L=8192 needs about 1\.\d GB"),
        ({"sede": 1}, "sede: unknown key"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(tmp_path, change, message):
    study = Study(tmp_path, MICRO | change)
    assert re.search(message, study.run(fails=True))
    assert not study.results.exists()


def test_a_fit_that_does_not_converge_is_named_and_gets_more_on_retry(tmp_path):
    output = Study(tmp_path, MICRO | {"max_iter": 1}).run("fits", "--retries", "1", fails=True)
    assert "gaussian, L=12, seed=0, ln_beta_hat=-2 did not converge" in output
    for name in "mem_mb", "runtime":
        first, *_, second = map(int, re.findall(rf"\b{name}=(\d+)", output))
        assert second == 2 * first

import os
import re
import resource
import signal

import pytest
from runs import MICRO, Study, assert_same_batches

SLOW = MICRO | {"sizes": [300], "seeds": 4, "batch": 2, "checkpoint_seconds": 0}


def start_alone(study):
    def as_from_a_terminal():
        os.setsid()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    return study.start("fits", "--cores", "1", popen={"preexec_fn": as_from_a_terminal})


def test_a_run_stopped_again_and_again_simply_goes_on_to_the_same_fits(tmp_path):
    whole = Study(tmp_path / "whole", SLOW)
    stopped = Study(tmp_path / "stopped", SLOW, by_reproduce=True)
    whole.run("fits")

    with start_alone(stopped) as process:
        stopped.wait_for("logs/instances/*/*/*/*", process)
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate()[0]
    assert (process.returncode, "Interrupted." in output) == (130, True), output
    assert not re.search("Traceback|failed", output), output

    with start_alone(stopped) as process:
        stopped.wait_for("fits/*/*/*/seeds*.npz", process)
        os.killpg(process.pid, signal.SIGSTOP)
        try:
            assert "cannot be locked" in stopped.run("fits", fails=True)  # it is still alive
        finally:
            os.killpg(process.pid, signal.SIGKILL)

    assert list(stopped.folder.glob(".snakemake/locks/*"))
    assert re.search(r"Ran \d jobs", stopped.run("fits"))
    logs = [log.read_text() for log in stopped.results.glob("logs/fits/*/*/*/*")]
    assert any("resuming after" in log for log in logs)
    assert all(log.startswith("device: the CPU") for log in logs)
    assert_same_batches(whole, stopped)


def test_a_truncated_result_is_named_and_makes_no_table(tmp_path):
    study = Study(tmp_path, MICRO, by_reproduce=True)
    study.run("fits")
    (batch,) = study.results.glob("fits/*/*/*/*")
    batch.write_bytes(batch.read_bytes()[:-100])
    output = study.run("transitions", fails=True)
    assert f"{batch.relative_to(tmp_path)} is damaged" in output
    assert len(output.splitlines()) < 12
    assert "Error in rule" in (tmp_path / re.search("Full log: (.*)", output)[1]).read_text()
    assert not list(study.results.glob("tables/*"))


def test_a_write_that_runs_out_of_room_is_named_and_leaves_nothing(tmp_path):
    study = Study(tmp_path, MICRO | {"sizes": [300], "keep_multipliers": 3})
    little_room = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)}
    output = study.run("fits", fails=True, popen=little_room)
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

"""Run by `make test-slurm`, which starts the cluster."""

import re
import socket
import subprocess

import pytest
from runs import MICRO, ROOT, Study, append, assert_same_batches, copy_of_checkout

pytestmark = pytest.mark.skipif(
    socket.gethostname() != "testnode", reason="needs `make test-slurm`"
)

QUICK = (
    "--slurm-status-command=squeue",
    "--slurm-init-seconds-before-status-checks=2",
    "--seconds-between-status-checks=2",
)


def known_jobs():
    shown = subprocess.check_output(["scontrol", "--oneliner", "show", "job"], text=True)
    found = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in shown.splitlines()]
    return {job["JobId"]: job for job in found if job}


def submit(study, profile, *arguments, meanwhile=lambda: None):
    """Run through a shipped profile. Return the exit code, the output, and the new SLURM jobs."""
    before = known_jobs()
    with study.start(*arguments, "--profile", ROOT / "profiles" / profile, *QUICK) as process:
        study.wait_for("logs/instances/*/*/*/*", process)
        meanwhile()
        output = process.communicate()[0]
    new = [job for number, job in known_jobs().items() if number not in before]
    return process.returncode, output, new


def test_the_cluster_gives_the_local_fits_whatever_is_edited_meanwhile(tmp_path):
    overlay = MICRO | {"sizes": [12, 200]}
    local = Study(tmp_path / "local", overlay)
    cluster = Study(tmp_path / "cluster", overlay, checkout=copy_of_checkout(tmp_path))

    def edit():
        for module in "study/ladder.py", "study/planning/plan.py":
            append(tmp_path / "src/subot" / module, "raise SystemExit('edited')\n")
        append(tmp_path / "workflow/rules/fits.smk", "\nraise SystemExit('edited')\n")
        append(cluster.folder / "overlay.yaml", "tolerance: 1.0e-9\n")

    code, output, submitted = submit(cluster, "slurm", "curves", meanwhile=edit)
    assert code == 0, output
    local.run("fits")
    assert_same_batches(local, cluster)
    assert [(job["JobState"], job["NumCPUs"]) for job in submitted] == [("COMPLETED", "1")] * 2
    assert len({job["MinMemoryNode"] for job in submitted}) == 2
    assert not any("TresPerJob" in job for job in submitted)


def test_nodes_that_would_read_edited_rules_stop_and_the_terminal_says_why(tmp_path):
    study = Study(tmp_path / "run", MICRO, checkout=copy_of_checkout(tmp_path))

    def edit():
        append(tmp_path / "workflow/rules/fits.smk", "\nEDITED = True\n")

    all_but_source_cache = (
        "persistence input-output sources software-deployment storage-local-copies"
    )
    arguments = "fits", "--retries", "0", "--shared-fs-usage", *all_but_source_cache.split()
    code, output, _ = submit(study, "slurm", *arguments, meanwhile=edit)
    assert code
    assert "rules were edited during the run" in output
    assert not study.batches()


def test_only_large_fits_ask_for_a_gpu_and_they_use_it(tmp_path):
    overlay = MICRO | {"sizes": [12, 16], "gpu_from_size": 16}
    study = Study(tmp_path, overlay, by_reproduce=True)
    arguments = "fits", "--retries", "0", "--keep-going", "--set-resources", "fit:runtime=60"
    code, output, submitted = submit(study, "slurm-gpu", *arguments)
    small, large = sorted(submitted, key=lambda job: "TresPerJob" in job)
    assert ("TresPerJob" in small, small["JobState"]) == (False, "COMPLETED")
    assert re.fullmatch(r"gres[:/]gpu:1", large["TresPerJob"])
    assert large["TimeLimit"] == "01:00:00"
    assert "Fits of L = 16 run on cuda" in output
    # The GPU is a fake, so the job gets as far as opening it.
    assert code
    assert re.search(r"device: cuda.*\n +error: .*cuda", output), output

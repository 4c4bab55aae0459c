"""Run by `make test-slurm`, which starts the cluster."""

import re
import socket
import subprocess

import pytest
from runs import MICRO, ROOT, TINY, Study, assert_same_tables, jobs

pytestmark = pytest.mark.skipif(
    socket.gethostname() != "testnode", reason="needs `make test-slurm`"
)

QUICK = (
    "--slurm-status-command=squeue",
    "--slurm-init-seconds-before-status-checks=2",
    "--seconds-between-status-checks=2",
)


def submit(study, profile, target, **changes):
    """Run through a shipped profile. Return the output, and what SLURM knows of the new jobs."""

    def known():
        shown = subprocess.check_output(["scontrol", "--oneliner", "show", "job"], text=True)
        found = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in shown.splitlines()]
        return {job["JobId"]: job for job in found if job}

    before = known()
    output = study.run(target, "--profile", ROOT / "profiles" / profile, *QUICK, **changes)
    return output, [job for number, job in known().items() if number not in before]


def test_the_tiny_study_gives_the_local_tables(tmp_path):
    local, cluster = Study(tmp_path / "local", TINY), Study(tmp_path / "cluster", TINY)
    with local.start("transitions", "--quiet", "all") as beside:
        output, submitted = submit(cluster, "slurm", "transitions")
    assert beside.returncode == 0
    assert_same_tables(local, cluster)
    assert len(submitted) == jobs(output)["fit"] == 12
    assert {(job["JobState"], job["NumCPUs"]) for job in submitted} == {("COMPLETED", "1")}
    assert len({job["MinMemoryNode"] for job in submitted}) > 1
    assert not any("TresPerJob" in job for job in submitted)


def test_only_fits_ask_for_a_gpu_and_one_each(tmp_path):
    _, (job,) = submit(Study(tmp_path / "run", MICRO), "slurm-gpu", "transitions", device="cpu")
    assert job["Comment"].startswith("rule_fit_")
    assert re.fullmatch(r"gres[:/]gpu:1", job["TresPerJob"])
    assert job["JobState"] == "COMPLETED"

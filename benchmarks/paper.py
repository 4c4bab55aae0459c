"""`make paper` with ten seeds, here and in an earlier release, each from nothing."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import USERS_ENVIRONMENT
from benchmarks.measure import Result, agreement
from benchmarks.problems import full_size
from benchmarks.release import RELEASE, ROOT, git, unpack_release

SEEDS = 10
FIT = ["scenario", "L", "ln_beta_hat"]


def against_the_release() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        before, now = unpack_release(Path(folder, "release")), Path(folder, "now")
        for name in filter(None, git("ls-files", "-z").split("\0")):
            if (ROOT / name).is_file():
                (now / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(ROOT / name, now / name)
        theirs, ours = _make_paper(before), _make_paper(now)
        results = before / "results", now / "results"
        curves = [pd.read_parquet(each / "tables/curves.parquet") for each in results]
        timings = [pd.read_csv(each / "timings.csv") for each in results]
    both = curves[0].merge(curves[1], how="left", on=FIT)
    same = agreement(both["m_mst_x"].to_numpy(), both["m_mst_y"].to_numpy(), 1e-5)
    detail = f"{ours:.0f} s against {theirs:.0f} s, with {SEEDS} seeds; {same}"
    yield Result(f"Speed-up of make paper over {RELEASE}", theirs / ours, 1.6, 2.2, True, detail)
    theirs, ours = (table["solve_seconds"].sum() for table in timings)
    detail = f"{ours:.0f} s against {theirs:.0f} s, summed over the jobs"
    yield Result("Speed-up of its fits alone", theirs / ours, more_is_better=True, detail=detail)


def _make_paper(tree: Path) -> float:
    """The seconds on all cores, with the compiling of kernels."""
    sizes = [2**power for power in range(6, full_size().bit_length())]
    command = [sys.executable, "-m", "snakemake", "--cores", "all"]
    command += ["--configfile", "config/paper.yaml", "--config", f"seeds={SEEDS}", f"sizes={sizes}"]
    own = {"PYTHONPATH": os.fspath(tree / "src"), "NUMBA_CACHE_DIR": os.fspath(tree / "kernels")}
    started = time.perf_counter()
    run = subprocess.run(
        command, cwd=tree, env=USERS_ENVIRONMENT | own, capture_output=True, text=True, check=False
    )
    if run.returncode:
        sys.exit(f"the workflow failed in {tree.name}:\n{run.stderr[-3000:]}")
    return time.perf_counter() - started


ROWS = {"paper": against_the_release}

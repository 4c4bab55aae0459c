"""The torch pass on each device at hand, and costs given as points."""

import subprocess
import sys
import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import subot
from benchmarks.measure import Result, agreement, medians, reads_per_beta
from benchmarks.memory import status_bytes
from benchmarks.problems import SCENARIOS, case, curve
from subot.model.distances import Distances
from subot.study.distributions import Scenario
from subot.study.instances import Instance

MANY_POINTS = 30_000


def torch_pass() -> Iterator[Result]:
    """The first curve on a device is checked against numba's, and is not timed, as it compiles."""
    if find_spec("torch") is None:
        print("The torch rows are left out: `make torch` installs it.")
        return
    import torch

    from subot.solver.passes.pass_torch import COMPILER

    problem = case("gaussian", 4096)
    wanted = curve(problem)
    for device in ("cpu", "cuda") if torch.cuda.is_available() else ("cpu",):
        same = agreement(wanted, curve(problem, device=device), 2e-6)
        value, detail = reads_per_beta(problem, repeats=1, device=device)
        detail += f"; {'fused' if COMPILER.works else 'plain'}; {same}"
        targets = (25, 12) if device == "cpu" else ()
        yield Result(f"Reads per β, gaussian, torch on {device}", value, *targets, detail=detail)
    if torch.cuda.is_available():
        yield from (_against_one_core(size, "cuda") for size in (1024, 4096, 16_384))


def _against_one_core(size: int, device: str) -> Result:
    """A curve as a workflow job fits it, with the costs made on the device."""
    instance = Instance("gaussian", Scenario(**SCENARIOS["gaussian"]), size, seed=0)
    problem, shares = (instance.remade_costs(), *instance.strengths()), []
    curve(problem, device=device)
    there, here = medians(
        lambda: shares.append(curve(problem, device=device)),
        lambda: shares.append(curve(problem, threads=1)),
        repeats=1,
    )
    detail = f"{there:.2f} s against {here:.2f} s; {agreement(*shares, 2e-6)}"
    measure = f"Speed-up of {device} over one core, L = {size}"
    return Result(measure, here / there, more_is_better=True, detail=detail)


def distances() -> Iterator[Result]:
    """Each fit has a process of its own, whose peak includes the imports."""
    for beta_hat in "30", "inf":
        command = sys.executable, "-m", "benchmarks.devices", beta_hat
        peak, seconds = map(float, subprocess.check_output(command).split())
        measure = f"Peak GB of a fit on {MANY_POINTS:,} × {MANY_POINTS:,} points, β̂ = {beta_hat}"
        yield Result(measure, peak, 1.5, detail=f"{seconds:.0f} s")


def _fit_many_points(beta_hat: float) -> None:
    cost = Distances(*np.random.default_rng(0).random((2, MANY_POINTS, 2)))
    strengths = np.arange(MANY_POINTS) % 100 > 0  # some nodes are empty
    started = time.perf_counter()
    fit = subot.fit(cost, strengths, strengths, beta_hat=beta_hat, tol=1e-6)
    if not (fit.converged and fit.mean_cost > 0):
        sys.exit("the fit did not converge")
    print(status_bytes("VmHWM") / 1e9, time.perf_counter() - started)


ROWS = {"torch": torch_pass, "distances": distances}

if __name__ == "__main__":
    _fit_many_points(float(sys.argv[1]))

"""Times contenders side by side, and stops if two disagree. docs/performance.md has the method."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

import subot
from benchmarks import OUTPUT, rivals
from benchmarks.large_network import analyze_large_network
from benchmarks.problems import BETA_HATS, SCENARIOS, Case, case, curve
from subot.figures import style
from subot.files import write_text
from subot.model.costs import StoredCosts
from subot.model.point import Point
from subot.solver.passes.pass_numba import NumbaPasses


class Result(NamedTuple):
    measure: str
    value: float
    must: float = np.nan
    aim: float = np.nan
    more_is_better: bool = False
    detail: str = ""


def medians(*works: Callable[[], object], repeats: int = 5) -> np.ndarray:
    """Seconds of each, run in turn so that a busy spell hits all alike."""
    seconds = np.empty((repeats, len(works)))
    for repeat, which in np.ndindex(seconds.shape):
        started = time.perf_counter()
        works[which]()
        seconds[repeat, which] = time.perf_counter() - started
    return np.median(seconds, axis=0)


def agreement(ours: np.ndarray, theirs: np.ndarray, within: float) -> str:
    gap = np.abs(ours - theirs).max()
    if not gap <= within:
        sys.exit(f"the answers differ by {gap:g}")
    return f"answers within {gap:.0e}"


def reads_per_beta(problem: Case, repeats: int = 3, **options: object) -> tuple[float, str]:
    """A read is timed after each β."""
    curves, reads = [], []
    for _ in range(repeats):
        started = time.perf_counter()
        for fit in subot.sweep(*problem, beta_hats=BETA_HATS, **options):
            assert fit.converged and fit.mst_share > 0
            reads.extend(medians(lambda: problem[0] @ problem[2], repeats=1))
        curves.append(time.perf_counter() - started - sum(reads[-BETA_HATS.size :]))
    seconds, read = np.median(curves), np.median(reads)
    return seconds / BETA_HATS.size / read, f"curve {seconds:.2f} s, read {1e3 * read:.1f} ms"


def reads() -> Iterator[Result]:
    for name in *SCENARIOS, "plane":
        value, detail = reads_per_beta(case(name, 4096))
        yield Result(
            f"Reads per β, {name}",
            value,
            *((40, 15) if name == "plane" else (12, 6)),
            detail=detail,
        )
    device, small = "cuda" if torch.cuda.is_available() else "cpu", case("gaussian", 512)
    same = agreement(curve(small), curve(small, device=device), 1e-6)
    value, detail = reads_per_beta(case("gaussian", 4096), repeats=1, device=device)
    yield Result(f"Reads per β, gaussian, torch on {device}", value, detail=f"{detail}; {same}")


def against_algorithm_1() -> Iterator[Result]:
    """Stopped at the curve's tolerance, and at the paper's looser one. Ours is 1e-6 in both."""
    problem = case("gaussian", 256)
    for tol in "1e-6", "1e-3":
        theirs, rate, fits = rivals.tuned_algorithm_1(problem, float(tol))
        (ours,) = medians(lambda: curve(problem), repeats=51)
        met, shares = np.array([(fit.converged, fit.mst_share) for fit in fits]).T
        same = agreement(curve(problem)[met > 0], shares[met > 0], 5 * float(tol))
        detail = f"{ours:.3f} s against {theirs:.1f} s at rate {rate}, converged at {met.sum():g} β"
        measure = f"Speed-up over Algorithm 1 stopped at {tol}, L = 256"
        yield Result(measure, theirs / ours, 300, 1000, True, f"{detail}; {same}")


def against_other_solvers() -> Iterator[Result]:
    problem, shares = case("gaussian", 1024), []
    (theirs,) = medians(lambda: shares.append(rivals.dense_newton_curve(problem)), repeats=1)
    (ours,), same = medians(lambda: curve(problem)), agreement(curve(problem), shares[0], 2e-6)
    yield Result(
        "Speed-up over dense Newton, L = 1024",
        theirs / ours,
        60,
        120,
        True,
        f"{ours:.2f} s against {theirs:.1f} s; {same}",
    )

    cost, *strengths = case("lognormal", 1024)
    rows, cols = (side * 1024 / side.mean() for side in strengths)
    rivals.bicm_weights(rows[:16] / 64, rows[:16] / 64)
    theirs, weights = rivals.bicm_weights(rows, cols)
    (ours,) = medians(lambda: subot.fit(cost, rows, cols, beta=0).weights)
    same = agreement(weights / subot.fit(cost, rows, cols, beta=0).weights, np.ones(1), 1e-3)
    yield Result(
        "Speed-up over bicm, β = 0, L = 1024",
        theirs / ours,
        10,
        50,
        True,
        f"{ours:.3f} s against {theirs:.1f} s; {same}",
    )


def scaling() -> Iterator[Result]:
    problem, fits = case("gaussian", 4096), []
    one, two = medians(
        *(lambda n=n: fits.append(subot.fit(*problem, beta_hat=11, threads=n)) for n in (1, 2)),
        repeats=7,
    )
    same = agreement(fits[0].row_multipliers, fits[1].row_multipliers, 0)
    yield Result(
        "Speed-up of one fit on two threads",
        one / two,
        1.5,
        1.8,
        True,
        f"{one:.2f} s and {two:.2f} s at β̂ = 11; {same}",
    )
    passes = [NumbaPasses(StoredCosts(problem[0]), n) for n in (1, 2)]
    one, two = medians(
        *(lambda p=p: p.weigh(Point.at(1.0, np.ones(8192))) for p in passes), repeats=51
    )
    yield Result(
        "Speed-up of a bare pass on two threads",
        one / two,
        detail="about the most that a fit could gain here",
    )

    peak = float(subprocess.check_output([sys.executable, "-m", "benchmarks.memory"]))
    yield Result("Peak memory over the cost matrix", peak, 1.5, 1.1)
    smaller = case("gaussian", 1024)
    small, large = medians(lambda: curve(smaller), lambda: curve(problem), repeats=3)
    yield Result(
        "Growth of a curve's time, L = 1024 to 4096",
        large / small,
        16,
        detail=f"{small:.2f} s to {large:.2f} s",
    )


def network() -> Iterator[Result]:
    seconds, peak, miss = analyze_large_network()
    yield Result(
        "Seconds to analyse 3,000 × 3,000",
        seconds,
        120,
        detail=f"β is {miss:+.1f} errors from the truth",
    )
    yield Result("Peak GB of that analysis", peak, 2)


def plot(table: pd.DataFrame) -> None:
    table = table.dropna(subset="must")[::-1]
    margin, aim = (
        (table[name] / table["must"]) ** np.where(table["more_is_better"], 1, -1)
        for name in ("value", "aim")
    )
    with style.house_style():
        figure = style.page(4.2)
        axes = figure.subplots()
        axes.barh(
            table["measure"],
            margin - 1,
            0.6,
            left=1,
            color=np.where(margin >= 1, style.BLUE, style.RED),
        )
        axes.plot(aim, table["measure"], "|", color="black", ms=11, label="aim")
        axes.axvline(1, color="black", lw=0.6)
        axes.set(xscale="log", xlabel="times better than the target")
        axes.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        style.legend_below(axes)
        style.save(figure, OUTPUT / "speed.png")


def main() -> None:
    curve(case("powerlaw", 512))  # compiles
    results = []
    for part in reads, against_algorithm_1, against_other_solvers, scaling, network:
        for result in part():
            print(f"{result.measure}: {result.value:.3g}  {result.detail}", flush=True)
            results.append(result)
    table = pd.DataFrame(results)
    write_text(OUTPUT / "speed.csv", table.to_csv(index=False, float_format="%.4g"))
    plot(table)
    print(f"Written to {OUTPUT}")


if __name__ == "__main__":
    main()

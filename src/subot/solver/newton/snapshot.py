"""A path's state as plain arrays, from which it goes on exactly as it would have."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from subot.model.point import Links, Point
from subot.solver.newton.path import Path, Progress
from subot.solver.newton.predictor import Solved
from subot.solver.passes.interface import Shortlist, Survey
from subot.solver.passes.scanner import Scan


def snapshot(path: Path) -> list[np.ndarray]:
    progress = path.progress
    scalars = progress.stride, progress.needs_exact_hessian, path.small.tree_is_enough
    state = len(progress.solved), scalars, path.scanner.shortlist, progress.last, *progress.solved
    return list(_leaves(state))


def restore(path: Path, arrays: list[np.ndarray]) -> None:
    leaves = (array.item() if array.ndim == 0 else array for array in arrays)

    def take(count: int) -> list[Any]:
        return [next(leaves) for _ in range(count)]

    solved_count, stride, needs_exact_hessian, path.small.tree_is_enough = take(4)
    path.scanner.shortlist = Shortlist(*take(2))
    last = Scan(Point(*take(3)), Survey(Links(*take(3)), *take(3)), Links(*take(3)), *take(4))
    solved = [Solved(Point(*take(3)), *take(1)) for _ in range(solved_count)]
    path.progress = Progress(solved, last, stride, needs_exact_hessian)


def _leaves(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield np.asarray(value)

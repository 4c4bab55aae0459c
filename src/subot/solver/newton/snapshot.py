"""A path's state as plain arrays, from which it goes on exactly as it would have."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from subot.model.point import Links, Point
from subot.solver.newton.path import Path, Progress
from subot.solver.newton.predictor import Solved
from subot.solver.passes.interface import Shortlist, Survey
from subot.solver.passes.scanner import Scan

LAYOUT = -4  # the first array; an earlier layout began with a count


def snapshot(path: Path) -> list[np.ndarray]:
    progress, scanner, shortlist = path.progress, path.scanner, path.scanner.shortlist
    habits = scanner.wants_fine_groups, scanner.strict, scanner.tight_size
    scalars = progress.stride, path.small.preconditioner, habits
    counts = LAYOUT, len(progress.solved), shortlist is not None
    return list(_leaves((counts, scalars, shortlist or (), progress.last, *progress.solved)))


def restore(path: Path, arrays: list[np.ndarray]) -> None:
    """A state in another layout is left out: the path then climbs from β = 0 to the same fits."""
    leaves = (array.item() if array.ndim == 0 else array for array in arrays)

    def take(count: int) -> list[Any]:
        return [next(leaves) for _ in range(count)]

    if take(1) != [LAYOUT]:
        return
    solved_count, has_shortlist, stride, path.small.preconditioner = take(4)
    path.scanner.wants_fine_groups, path.scanner.strict, path.scanner.tight_size = take(3)
    path.scanner.shortlist = Shortlist(*take(2)) if has_shortlist else None
    last = Scan(Point(*take(3)), Survey(Links(*take(3)), *take(4)), Links(*take(3)), *take(4))
    solved = [Solved(Point(*take(3)), *take(1)) for _ in range(solved_count)]
    path.progress = Progress(solved, last, stride)


def _leaves(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield np.asarray(value)

"""Fixed-point numbers of 125 bits, in which the simplex adds and compares without rounding.

A number is a pair of int64, whole + part / 2⁶². It is *carried* if 0 ≤ part < 2⁶², and carried
pairs compare as tuples do.
"""

import math

import numpy as np

from subot.jit import inlined_kernel, kernel

BITS = 62
ONE = 2**BITS

Wide = tuple[int, int]


@inlined_kernel
def carried(whole: int, part: int) -> Wide:
    return whole + (part >> BITS), part & (ONE - 1)


@inlined_kernel
def add_to(numbers: np.ndarray, place: int, whole: int, part: int) -> None:
    numbers[place, 0], numbers[place, 1] = carried(
        numbers[place, 0] + whole, numbers[place, 1] + part
    )


def wide(*terms: np.ndarray) -> np.ndarray:
    """The sums of the terms, a carried pair to a row. Digits under 2⁻⁶² are cut."""
    numbers = np.zeros((terms[0].size, 2), np.int64)
    for term in terms:
        _add_floats(numbers, term)
    return numbers


@kernel
def _add_floats(numbers: np.ndarray, values: np.ndarray) -> None:
    for place in range(values.size):
        whole = int(values[place])
        add_to(numbers, place, whole, int((values[place] - whole) * ONE))


def as_floats(numbers: np.ndarray) -> np.ndarray:
    """For carried numbers that are not negative."""
    return numbers[:, 0] + numbers[:, 1] / ONE


@kernel
def coarse_and_fine(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each number less the first, as two floats. The coarse ones lie on a grid, and add exactly."""
    largest = 1.0
    for place in range(len(numbers)):
        largest = max(largest, abs(float(numbers[place, 0] - numbers[0, 0])) + 1)
    grid = math.ldexp(1.0, math.frexp(largest)[1] - 51)
    coarse, fine = np.empty(len(numbers)), np.empty(len(numbers))
    for place in range(len(numbers)):
        whole, part = numbers[place, 0] - numbers[0, 0], numbers[place, 1] - numbers[0, 1]
        coarse[place] = np.rint((whole + part / ONE) / grid) * grid
        taken = int(coarse[place])
        whole, part = carried(whole - taken, part - int((coarse[place] - taken) * ONE))
        if part > ONE // 2:  # or a small negative number would be −1 + 0.999…
            whole, part = whole + 1, part - ONE
        fine[place] = whole + part / ONE
    return coarse, fine

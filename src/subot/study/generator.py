"""Random numbers by position, so that any part of a matrix can be remade alone.

Entry (i, j) of a matrix of width L is output i·L + j of SplitMix64 (Steele, Lea and Flood, 2014).
Stored results rely on these exact values: never change them.
"""

import hashlib

import numpy as np

from subot.jit import kernel

GAMMA = np.uint64(0x9E3779B97F4A7C15)
BITS_OF_ONE = np.float64(1).view(np.uint64)


def stream_key(scenario: str, size: int, seed: int, purpose: str) -> np.uint64:
    digest = hashlib.sha256(f"{scenario}/{size}/{seed}/{purpose}".encode()).digest()
    return np.uint64(int.from_bytes(digest[:8], "little"))


@kernel
def uniforms(key: np.uint64, width: int, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The given rows and columns of a matrix uniform on [0, 1)."""
    draws, along = np.empty((rows.size, cols.size)), cols.astype(np.uint64) * GAMMA
    for k in range(rows.size):
        row_start = key + np.uint64(rows[k] * width + 1) * GAMMA
        for m in range(cols.size):
            draws[k, m] = _fraction(_mix(row_start + along[m]))
    return draws


@kernel
def uniform_sums(key: np.uint64, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Row and column sums of a uniform square matrix, added as integers to be exact everywhere."""
    row_sums, col_sums = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for i in range(size):
        total = np.int64(0)
        for j in range(size):
            draw = np.int64(_mix(key + np.uint64(i * size + j + 1) * GAMMA) >> np.uint64(32))
            total += draw
            col_sums[j] += draw
        row_sums[i] = total
    return row_sums * 2.0**-32, col_sums * 2.0**-32


@kernel
def _fraction(bits: np.uint64) -> float:
    """The top 53 bits over 2⁵³. Converting the integer would vectorise only with AVX-512."""
    from_one_to_two = np.uint64(bits >> np.uint64(12) | BITS_OF_ONE).view(np.float64)
    return from_one_to_two - 1.0 + (2.0**-53 if bits & np.uint64(1 << 11) else 0.0)


@kernel
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))

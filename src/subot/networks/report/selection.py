"""A few of very many links, picked without sorting or copying them all."""

import math
from collections.abc import Callable, Iterator

import numpy as np

LINKS_AT_ONCE = 2**19

Keys = Callable[[slice | np.ndarray], tuple[np.ndarray, np.ndarray]]


def parts(size: int) -> Iterator[slice]:
    return (slice(start, start + LINKS_AT_ONCE) for start in range(0, size, LINKS_AT_ONCE))


def least(keys: Keys, size: int, count: int) -> np.ndarray:
    """The first `count` places by one key, with ties by the other. A NaN first key is never taken.

    `keys` gives both at some of the `size` places.
    """
    places, bar = np.empty(0, np.intp), (math.inf, math.inf)
    for part in parts(size):
        first, second = keys(part)
        better = (first < bar[0]) | ((first == bar[0]) & (second < bar[1]))
        places = np.r_[places, part.start + np.flatnonzero(better)]
        first, second = keys(places)
        order = np.lexsort((second, first))[:count]
        places = places[order]
        if order.size == count:
            bar = first[order[-1]], second[order[-1]]
    return places


def sample(among: np.ndarray, count: int) -> np.ndarray:
    """Places where `among` is true, in a random order that is the same in every run."""
    draws, total = np.random.default_rng(0), int(np.count_nonzero(among))
    ranks = draws.choice(total, min(count, total), replace=False)
    places = np.empty_like(ranks)
    for part in parts(among.size):
        here = np.flatnonzero(among[part])
        inside = (ranks >= 0) & (ranks < here.size)
        places[inside] = part.start + here[ranks[inside]]
        ranks -= here.size
    return places

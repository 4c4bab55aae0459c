"""Minimum spanning forests by Borůvka's method, with a certificate for links left unlisted."""

import numpy as np

from subot.jit import kernel

LOW_PER_NODE = 1.5  # the lowest links that are joined first
FEW_LINKS, SAMPLED_KEYS = 2000, 200


def grow_forest(
    row: np.ndarray, col: np.ndarray, key: np.ndarray, floor: np.ndarray, label: np.ndarray
) -> np.ndarray:
    """Join the components in `label` along their links of least key. Return those links, in order.

    No unlisted link at a node has a key under that node's `floor`. A component takes a link only
    if it is at or under all its floors, so each link taken belongs to a minimum spanning tree of
    the whole graph. `label`, which names each component by its first node, is updated in place.
    """
    ceilings = [np.inf]
    if key.size > max(FEW_LINKS, 2 * LOW_PER_NODE * label.size):
        # The lowest links join most nodes, after which most others drop out in one round.
        sample = np.sort(key[:: key.size // SAMPLED_KEYS])
        ceilings.insert(0, sample[int(LOW_PER_NODE * label.size / key.size * sample.size)])
    taken = np.concatenate([_join(row, col, key, floor, label, ceiling) for ceiling in ceilings])
    return taken[key[taken].argsort()]


@kernel
def _join(
    row: np.ndarray,
    col: np.ndarray,
    key: np.ndarray,
    floor: np.ndarray,
    label: np.ndarray,
    ceiling: float,
) -> np.ndarray:
    """In each round, every component takes its lowest link up to `ceiling`, if it is sure of it."""
    links, live = np.empty(key.size + 1, np.uint32), 0
    for link in range(key.size):
        links[live] = link
        live += key[link] <= ceiling
    taken, count, before = np.empty(label.size, np.int64), 0, -1
    lowest, parent = np.empty(label.size), label.copy()
    while live and count > before:
        lowest[:] = ceiling
        for node in range(label.size):
            lowest[label[node]] = min(lowest[label[node]], floor[node])
        live, before = _keep_crossing(row, col, key, label, links[:live], lowest), count
        for link in links[:live]:
            a, b = label[row[link]], label[col[link]]
            if (key[link] == lowest[a]) | (key[link] == lowest[b]):
                # One link each: two that tie could close a cycle on a lower one.
                lowest[a if key[link] == lowest[a] else b] = np.nan
                a, b = root(parent, a), root(parent, b)
                parent[max(a, b)], taken[count] = min(a, b), link
                count += a != b
        for node in range(label.size):
            # A parent is numbered lower, so it is already done.
            label[node] = parent[node] = parent[parent[node]]
    return taken[:count]


@kernel
def _keep_crossing(
    row: np.ndarray,
    col: np.ndarray,
    key: np.ndarray,
    label: np.ndarray,
    links: np.ndarray,
    lowest: np.ndarray,
) -> int:
    """Move the links between components to the front and count them. Their keys lower `lowest`."""
    count = 0
    for link in links:
        links[count] = link
        count += label[row[link]] != label[col[link]]
    for link in links[:count]:
        a, b = label[row[link]], label[col[link]]
        lowest[a] = min(lowest[a], key[link])
        lowest[b] = min(lowest[b], key[link])
    return count


@kernel
def root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def single_nodes(count: int) -> np.ndarray:
    """Labels with every node in a component of its own."""
    return np.arange(count, dtype=np.uint32)

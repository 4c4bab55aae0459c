"""Minimum spanning forests by Borůvka's method, with a certificate for links left unlisted."""

import numpy as np

from subot.jit import kernel


@kernel
def grow_forest(
    row: np.ndarray, col: np.ndarray, key: np.ndarray, floor: np.ndarray, label: np.ndarray
) -> np.ndarray:
    """Join the components in `label` along their links of least key. Return those links.

    No unlisted link at a node has a key under that node's `floor`. A component takes a link only
    if it is at or under all its floors, so each link taken belongs to a minimum spanning tree of
    the whole graph. `label`, which names each component by one of its nodes, is updated in place.
    """
    taken, live, count = np.empty(label.size, np.int64), np.empty(key.size, np.uint32), 0
    # The lowest links join most nodes, after which most others fall away at the first look.
    for ceiling in _low_key(key, label.size), np.inf:
        live_count = 0
        for link in range(key.size):
            live[live_count] = link
            live_count += (key[link] <= ceiling) & (label[row[link]] != label[col[link]])
        count += _join(row, col, key, floor, label, live[:live_count], taken[count:])
    return taken[:count]


@kernel
def _low_key(key: np.ndarray, nodes: int) -> float:
    """A key with about one and a half links a node under it, or −∞ if the links are few."""
    if key.size < 3 * nodes:
        return -np.inf
    sample, low = key[:: 1 + key.size // 100], np.inf
    for value in sample:
        below = 0
        for other in sample:
            below += other <= value
        if below * key.size >= 1.5 * nodes * sample.size:
            low = min(low, value)
    return low


@kernel
def _join(
    row: np.ndarray,
    col: np.ndarray,
    key: np.ndarray,
    floor: np.ndarray,
    label: np.ndarray,
    live: np.ndarray,
    taken: np.ndarray,
) -> int:
    """Borůvka's rounds on the `live` links. Returns how many it has put in `taken`."""
    nodes, live_count, count = label.size, live.size, 0
    best, best_key = np.empty(nodes, np.int64), np.empty(nodes)
    while True:
        best[:] = -1
        best_key[:] = np.inf
        crossing = 0
        for place in range(live_count):
            link = live[place]
            a, b, value = label[row[link]], label[col[link]], key[link]
            if a == b:
                continue
            live[crossing] = link
            crossing += 1
            if value < best_key[a]:
                best[a], best_key[a] = link, value
            if value < best_key[b]:
                best[b], best_key[b] = link, value
        live_count = crossing
        for node in range(nodes):
            if floor[node] < best_key[label[node]]:
                best[label[node]] = -1
        before = count
        for choice in best:
            if choice >= 0:
                a, b = root(label, row[choice]), root(label, col[choice])
                if a != b:
                    label[max(a, b)] = min(a, b)
                    taken[count] = choice
                    count += 1
        if count == before:
            return count
        for node in range(nodes):
            label[node] = label[label[node]]  # a parent is numbered lower, so it is already done


@kernel
def root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def single_nodes(count: int) -> np.ndarray:
    """Labels with every node in a component of its own."""
    return np.arange(count, dtype=np.uint32)

"""Minimum spanning forests by Kruskal's method, with a certificate for links left unlisted."""

import numpy as np

from subot.jit import kernel

LOW_PER_NODE = 1.5  # the lowest links that are sorted first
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
        # The lowest links join most nodes, after which most others need no sorting.
        sample = np.sort(key[:: key.size // SAMPLED_KEYS])
        ceilings.insert(0, sample[int(LOW_PER_NODE * label.size / key.size * sample.size)])
    taken = []
    for ceiling in ceilings:
        links, keys = _crossing(row, col, key, label, ceiling)
        taken.append(_join(row, col, key, floor, label, links[keys.argsort()]))
    return np.concatenate(taken)


@kernel
def _crossing(
    row: np.ndarray, col: np.ndarray, key: np.ndarray, label: np.ndarray, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    """The links up to `ceiling` that join two components, and their keys."""
    links, keys, count = np.empty(key.size, np.int64), np.empty(key.size), 0
    for link in range(key.size):
        links[count], keys[count] = link, key[link]
        count += (key[link] <= ceiling) & (label[row[link]] != label[col[link]])
    return links[:count], keys[:count]


@kernel
def _join(
    row: np.ndarray,
    col: np.ndarray,
    key: np.ndarray,
    floor: np.ndarray,
    label: np.ndarray,
    links: np.ndarray,
) -> np.ndarray:
    """Take those of the sorted `links` that are sure to be the lowest out of a component."""
    least_floor, count = floor.copy(), 0
    for node in range(label.size):
        least_floor[label[node]] = min(least_floor[label[node]], floor[node])
    for link in links:
        a, b = root(label, row[link]), root(label, col[link])
        if a != b and key[link] <= max(least_floor[a], least_floor[b]):
            label[max(a, b)] = min(a, b)
            least_floor[min(a, b)] = min(least_floor[a], least_floor[b])
            links[count] = link
            count += 1
    for node in range(label.size):
        label[node] = label[label[node]]  # a parent is numbered lower, so it is already done
    return links[:count]


@kernel
def root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def single_nodes(count: int) -> np.ndarray:
    """Labels with every node in a component of its own."""
    return np.arange(count, dtype=np.uint32)

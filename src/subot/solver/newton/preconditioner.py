"""Sparse graphs that stand for the small problem's Hessian, and whose factors precondition it."""

import numpy as np

from subot.jit import kernel
from subot.model.point import Links
from subot.model.tree import grow_forest, single_nodes
from subot.solver.newton.elimination import Factor, factorise, factorise_forest
from subot.solver.newton.hessian import FarHessian

TREE, NEAR, WHOLE = range(3)  # ever closer to the Hessian, and dearer
SIGNIFICANT = 0.2, 1.0, 1.0  # for each kind: of the far stiffness at a link's softer end
SPOKE = 1.5  # a path through two hubs is softer than the links that it stands for
SCALES = 24  # of the coupling, each a quarter of the one before


def precondition(
    kind: int, near: Links, stiffness: np.ndarray, far: FarHessian, ground: np.ndarray
) -> Factor:
    """Factor the near links' spanning tree, all near links that matter, or the far model too.

    The first two hold each node by its far links as if their other ends stood still. That is poor
    where whole clusters move together, so the third ties each node to a hub for its group, and
    the hubs to each other.
    """
    kept = _significant(near.row, near.col, stiffness, far.stiffness, SIGNIFICANT[kind])
    if kind == TREE:
        no_floor, label = np.full(ground.size, np.inf), single_nodes(ground.size)
        kept = kept[grow_forest(near.row[kept], near.col[kept], -stiffness[kept], no_floor, label)]
    links = near.row[kept], near.col[kept], stiffness[kept]
    rest = _ground_the_rest(near.row, near.col, stiffness, far.stiffness, kept)
    if kind != WHOLE:
        return (factorise_forest if kind == TREE else factorise)(*links, rest + ground)
    nodes, (row_hubs, col_hubs) = ground.size, far.coupling.shape
    spokes = single_nodes(nodes), nodes + far.hub, SPOKE * rest
    by_rows = _lumped(far.coupling, nodes, nodes + row_hubs)
    by_cols = _lumped(far.coupling.T.copy(), nodes + row_hubs, nodes)
    graph = map(np.concatenate, zip(links, spokes, by_rows, by_cols, strict=True))
    return factorise(*graph, np.concatenate((ground, np.full(row_hubs + col_hubs, 1e-300))))


@kernel
def _significant(
    row: np.ndarray, col: np.ndarray, stiffness: np.ndarray, far: np.ndarray, share: float
) -> np.ndarray:
    """The links that are not dwarfed, at both ends, by the far links."""
    kept, count = np.empty(row.size + 1, np.int64), 0
    for link in range(row.size):
        kept[count] = link
        count += stiffness[link] > share * min(far[row[link]], far[col[link]])
    return kept[:count]


@kernel
def _ground_the_rest(
    row: np.ndarray, col: np.ndarray, stiffness: np.ndarray, far: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """Each node's stiffness from all links but the `kept` ones."""
    diagonal, rest = far.copy(), stiffness.copy()
    for link in kept:
        rest[link] = 0.0
    for link in range(row.size):
        diagonal[row[link]] += rest[link]
        diagonal[col[link]] += rest[link]
    return diagonal


@kernel
def _lumped(
    coupling: np.ndarray, first_own: int, first_other: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A few links for each row: one for each scale of its entries, with half of their sum.

    No scale is dropped, so a weak cut between clusters keeps its weight.
    """
    room = len(coupling) * SCALES
    own, other, weight = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room)
    count = 0
    for g in range(len(coupling)):
        entries, exponents = coupling[g], coupling[g].view(np.int64)
        top = 0
        for bits in exponents:
            top = max(top, bits >> 52)
        total, heaviest = np.zeros(SCALES), np.zeros(SCALES, np.int64)
        for h in range(entries.size):
            scale = min((top - (exponents[h] >> 52)) // 2, SCALES - 1)
            if total[scale] == 0 or entries[h] > entries[heaviest[scale]]:
                heaviest[scale] = h
            total[scale] += entries[h]
        for scale in range(SCALES):
            if total[scale] > 0:
                own[count], other[count] = first_own + g, first_other + heaviest[scale]
                weight[count] = total[scale] / 2
                count += 1
    return own[:count], other[:count], weight[:count]

"""β = ∞: the limit of the ensemble, which is an optimal transport plan.

If only one plan is optimal, the simplex gives it. If costs tie, the limit is the plan of greatest
entropy among the optimal ones: the β = 0 solution on the links that optimal plans can use.
"""

from collections.abc import Callable

import numpy as np

from subot.model.costs import StoredCosts
from subot.model.fit import in_gauge
from subot.model.point import Links, Point
from subot.model.problem import Block, Problem, split
from subot.model.simplex import cheapest_plan
from subot.model.solution import Solution
from subot.model.support import strong_components


def solve_optimum(
    problem: Problem, solve_at_zero: Callable[[Block], Solution]
) -> tuple[list[tuple[Block, Solution]], np.ndarray]:
    """The solved blocks of the limit, and the limit of each node's multiplier over β."""
    all_rows = problem.row_strengths.size
    parts, limits = [], np.full(all_rows + problem.col_strengths.size, np.inf)
    for block in problem.blocks:
        rows = block.rows.size
        cost, strengths = block.costs.take(slice(rows)), np.split(block.strengths, [rows])
        plan, potentials, tight = cheapest_plan(cost, *strengths)
        limits[np.concatenate((block.rows, all_rows + block.cols))] = in_gauge(-potentials, rows)
        number = strong_components(tight, plan > 0)
        for face in split(
            StoredCosts(np.where(tight, cost, np.inf)), strengths[0], strengths[1], number
        ):
            usable = np.isfinite(face.costs.take(slice(face.rows.size)))
            if np.count_nonzero(usable) < face.strengths.size:
                solution = _tree_solution(face, plan[np.ix_(face.rows, face.cols)])
            else:
                solution = solve_at_zero(face)
            placed = Block(block.rows[face.rows], block.cols[face.cols], face.costs, face.strengths)
            parts.append((placed, solution))
    return parts, limits


def _tree_solution(face: Block, plan: np.ndarray) -> Solution:
    """Multipliers with 1/(t + θ) equal to the plan on a tree, set out from its heaviest node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    rows, nodes = face.rows.size, face.strengths.size
    row, col = plan.nonzero()
    cost = face.costs.take(slice(rows))[row, col]
    tree = Links(row.astype(np.uint32), (rows + col).astype(np.uint32), cost)
    graph = coo_array((plan[row, col], (row, rows + col)), shape=(nodes, nodes)).tocsr()
    order, parent = breadth_first_order(graph, face.strengths.argmax(), directed=False)
    children = order[1:]
    ends = np.sort([children, parent[children]], axis=0).astype(np.uint32)
    to_parent = Links(ends[0], ends[1], np.zeros(nodes - 1))
    # The simplex rounds flows against the total. Summed from the leaves, small ones keep digits.
    upward = face.strengths.copy()
    for child in children[::-1]:
        upward[parent[child]] -= upward[child]
    wanted = 1 / np.where(upward[children] > 0, upward[children], plan[ends[0], ends[1] - rows])
    point = Point.at(0.0, np.zeros(nodes))
    for _ in range(2):  # the second round mends the rounding of the first
        step = np.zeros(nodes)
        for child, missing in zip(children, wanted - point.rates(to_parent), strict=True):
            step[child] = missing - step[parent[child]]
        point = point.moved(step)
    weights = 1 / point.rates(tree)
    mass = np.bincount(tree.row, weights, nodes) + np.bincount(tree.col, weights, nodes)
    return Solution(point, mass, tree)

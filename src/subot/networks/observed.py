"""An observed network with its costs, checked and matched by label."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subot.model.inputs import as_array, in_order_of, labels_of, refuse_first
from subot.model.problem import with_forbidden_links

MOST_PAIRS = 6000 * 6000


def refuse_if_too_large(rows: int, cols: int, name: str = "the network") -> None:
    if rows * cols > MOST_PAIRS:
        raise ValueError(
            f"{name} has {rows:,} × {cols:,} pairs, and the limit is {MOST_PAIRS:,} "
            "(6,000 × 6,000). Merge or drop some nodes"
        )


@dataclass(frozen=True)
class Network:
    flows: np.ndarray  # zero where forbidden or unobserved
    cost: np.ndarray  # inf where forbidden
    unobserved: np.ndarray
    row_labels: Any
    col_labels: Any

    @staticmethod
    def of(observed: Any, cost: Any) -> "Network":
        if len(shape := getattr(observed, "shape", ())) == 2:
            refuse_if_too_large(*shape)
        labels = [labels_of(observed, axis) for axis in (0, 1)]
        for axis in 0, 1:
            cost = in_order_of(labels[axis], cost, "cost", axis, spare=True)
        flows, cost = as_array(observed, "observed", 2), as_array(cost, "cost", 2)
        if flows.shape != cost.shape:
            raise ValueError(f"observed has shape {flows.shape}, but cost has shape {cost.shape}")
        cost = with_forbidden_links(cost, *labels)
        rule = "a flow must be finite and not negative"
        refuse_first((flows < 0) | np.isinf(flows), flows, "flow", rule, *labels)
        refuse_first((flows > 0) & np.isinf(cost), flows, "flow", "the link is forbidden", *labels)
        missing = np.isnan(flows)
        flows = np.where(missing, 0.0, flows) if missing.any() else flows
        if not flows.any():
            raise ValueError("the network has no flow on any allowed link")
        return Network(flows, cost, missing & np.isfinite(cost), *labels)

    @property
    def fitted_cost(self) -> np.ndarray:
        """The costs with unobserved links left out, as the fit must leave them."""
        return np.where(self.unobserved, np.inf, self.cost) if self.unobserved.any() else self.cost

    @property
    def mean_cost(self) -> float:
        used = self.flows > 0
        return float(self.flows[used] @ self.cost[used] / self.flows.sum())

"""Tells the caller how a long fit is getting on."""

import math
import time
from collections.abc import Callable
from typing import Any

from subot.model.point import ZERO_BETA, Point

SECONDS_BETWEEN_REPORTS = 1.0


class Meter:
    """Counts the passes at one β, and reports a line of text now and then, and at the end."""

    def __init__(self, report: Callable[[str], object] | None) -> None:
        self._report = report
        self.start(0.0)

    def start(self, beta_hat: float) -> None:
        self._goal, self._passes, self._reported_at = beta_hat, 0, -math.inf

    def count(self, beta_hat: float | None = None) -> None:
        """A pass begins, perhaps at a β̂ on the way."""
        self._passes += 1
        if self._report and time.monotonic() - self._reported_at >= SECONDS_BETWEEN_REPORTS:
            on_the_way = beta_hat not in (None, self._goal, ZERO_BETA)
            note = f", at beta_hat={beta_hat:.3g}" if on_the_way else ""
            self._report(f"beta_hat={self._goal:g}: pass {self._passes}{note}")
            self._reported_at = time.monotonic()

    def finish(self, outcome: str) -> None:
        if self._report:
            self._report(f"beta_hat={self._goal:g}: done after {self._passes} passes, {outcome}")

    def watching(self, make_passes: Callable[..., Any]) -> Callable[..., Any]:
        """`make_passes`, with every pass counted if anybody listens."""
        if self._report is None:
            return make_passes
        return lambda *arguments: _Watched(make_passes(*arguments), self)


class _Watched:
    """Stands in for `Passes`, and counts the methods that make a pass."""

    def __init__(self, passes: Any, meter: Meter) -> None:
        self._passes, self._meter = passes, meter

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._passes, name)

        def counted(point: Point, *arguments: Any, **keywords: Any) -> Any:
            self._meter.count(point.beta)
            return member(point, *arguments, **keywords)

        def handed_out(point: Point) -> "_Watched | None":
            passes = member(point)
            return None if passes is None else _Watched(passes, self._meter)

        if name == "rough":  # no pass itself: it hands out cheaper ones
            return handed_out
        return counted if name in ("survey", "weigh", "select", "far_mass") else member

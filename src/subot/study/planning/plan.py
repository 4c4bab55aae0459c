"""What the workflow has to make for a config: the paths, and the settings behind each.

Instances and fits live in folders named by a digest of all that they depend on, source code
included. So a stale one is never picked up, and a finished one is never made again.
"""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from subot.study.planning import resources
from subot.study.planning.figures import SCENARIOS_OF_FIGURE
from subot.study.planning.settings import MAIN_SCENARIO, Settings
from subot.study.planning.source import Source


def digest(settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]


def cover(seeds: int, finished: list[range], batch_size: int) -> list[range]:
    """Batches that hold seeds 0 to `seeds` − 1, using finished batches wherever there are any."""
    ahead = sorted(finished, key=lambda batch: batch.start, reverse=True)
    batches, cursor = [], 0
    while cursor < seeds:
        holding = []
        while ahead and ahead[-1].start <= cursor:
            if cursor in (batch := ahead.pop()):
                holding.append(batch)
        new = range(cursor, min(cursor + batch_size, seeds, ahead[-1].start if ahead else seeds))
        batches.append(max(holding, key=lambda batch: (batch.stop, -batch.start), default=new))
        cursor = batches[-1].stop
    return batches


class Plan:
    def __init__(self, settings: Settings, source: Source) -> None:
        self.settings = settings
        self._code = source.key
        # Asked for once for each batch, or never, as in a cluster job.
        self._batches_at = cache(self._find_batches)
        self._instance_key = cache(lambda scenario: digest(self.instance_settings(scenario)))

    def instance_settings(self, scenario: str) -> dict[str, Any]:
        if scenario not in self.settings.scenarios:
            raise ValueError(f"the config has no scenario {scenario!r}")
        definition = self.settings.scenarios[scenario].model_dump()
        return {"scenario": scenario, "definition": definition, "code": self._code("instances")}

    def solver_settings(self, scenario: str) -> dict[str, Any]:
        options = self.settings.solver_options()
        return self.instance_settings(scenario) | {"options": options, "code": self._code("fits")}

    def fit_settings(self, scenario: str, size: int) -> dict[str, Any]:
        return self.solver_settings(scenario) | {"ln_beta_hat": self.settings.grid_at(size)}

    def run_options(self) -> dict[str, Any]:
        """What a fit job needs that does not change its result."""
        settings = self.settings
        max_iter = settings.sgd.max_steps if settings.solver == "sgd" else settings.max_iter
        return {
            "max_iter": max_iter,
            "checkpoint_seconds": settings.checkpoint_seconds,
        }

    def batches(self, scenario: str | None = None) -> list[str]:
        return [
            path
            for name in ([scenario] if scenario else self.settings.scenarios)
            for size in self.settings.sizes_of(name)
            for path in self._batches_at(name, size)
        ]

    def instances_of(self, batch: str) -> str:
        scenario, size, _, name = Path(batch).parts[-4:]
        key = self._instance_key(scenario)
        return f"{self.settings.results}/instances/{scenario}/{size}/{key}/{name}"

    def figures(self) -> list[str]:
        """The figures whose scenarios the config has, and one for each scenario of its own."""
        have = set(self.settings.scenarios)
        drawn = {
            name: needs for name, needs in SCENARIOS_OF_FIGURE.items() if have.issuperset(needs)
        }
        return [
            *drawn,
            *(f"transition_{name}" for name in sorted(have.difference(*drawn.values()))),
        ]

    def stages(self) -> dict[str, dict[str, Any]]:
        """The settings behind each stage that follows the fits."""
        settings, analysis = self.settings, {"code": self._code("analysis")}
        summaries = {
            name: analysis
            | {
                "bootstrap": settings.bootstrap,
                "sizes": settings.sizes,
                "seeds": {str(size): settings.seeds_at(size) for size in settings.sizes_of(name)},
                "fits": self.fit_settings(name, settings.sizes[0]),
                "large_ln_beta_hat": settings.large.ln_beta_hat
                if settings.sizes_of(name) != settings.sizes
                else [],
            }
            for name in settings.scenarios
        }
        main = settings.scenarios.get(MAIN_SCENARIO)
        collapse = summaries.get(MAIN_SCENARIO, {}) | {"collapse": settings.collapse.model_dump()}
        return {
            **{f"scenario_{name}": summary for name, summary in summaries.items()},
            **{
                f"network_{name}": network.model_dump() | {"code": self._code("networks")}
                for name, network in settings.networks.items()
            },
            "tables": {"scenarios": summaries},
            "collapse": collapse,
            "claims": {
                "scenarios": summaries,
                "sizes": settings.sizes,
                "collapse": collapse["collapse"],
            },
            "examples": {"definition": main and main.model_dump(), "code": self._code("examples")},
            "figures": {"sizes": settings.sizes, "code": self._code("figures")},
        }

    def check_memory(self, what: str, needed_mb: float, runs_here: bool) -> None:
        if self.settings.memory_limit_gb:
            resources.refuse_if_too_large(what, needed_mb, 1000 * self.settings.memory_limit_gb)
        elif runs_here:
            resources.refuse_if_too_large(what, needed_mb, psutil.virtual_memory().total / 1e6)

    def _find_batches(self, scenario: str, size: int) -> list[str]:
        settings = self.settings
        key = digest(self.fit_settings(scenario, size))
        folder = f"{settings.results}/fits/{scenario}/L{size}/{key}"
        # A batch with a checkpoint keeps its seeds too, so that it can resume.
        names = (
            re.fullmatch(r"seeds_(\d+)-(\d+)\.(parquet|kept\d+\.npz)", path.name)
            for path in Path(folder).glob("*")
        )
        finished = [range(int(name[1]), int(name[2]) + 1) for name in names if name]
        batches = cover(
            settings.seeds_at(size), finished, settings.batch or resources.batch_size(size)
        )
        return [f"{folder}/seeds_{batch.start}-{batch.stop - 1}.parquet" for batch in batches]

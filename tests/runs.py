"""Running Snakemake itself from tests."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import yaml

ROOT = Path(__file__).parents[1]
TINY = yaml.safe_load((ROOT / "config" / "tiny.yaml").read_text(encoding="utf-8"))
ONLY_GAUSSIAN = dict.fromkeys(["lognormal", "powerlaw", "beta_cost"])
MICRO = TINY | {"scenarios": ONLY_GAUSSIAN, "sizes": [12], "seeds": 3}


@dataclass
class Study:
    """A working folder and a config overlay. Keyword arguments change the overlay for one run."""

    folder: Path
    overlay: dict
    checkout: Path = ROOT
    environment: dict = field(default_factory=dict)

    @property
    def results(self):
        return self.folder / self.overlay.get("results", "results")

    def start(self, *arguments, popen=None, **changes):
        self.folder.mkdir(exist_ok=True)
        (self.folder / "overlay.yaml").write_text(yaml.safe_dump(self.overlay | changes))
        cores = [] if {"--cores", "--profile"} & set(arguments) else ["--cores", "2"]
        command = [
            sys.executable,
            "-m",
            "snakemake",
            *arguments,
            *cores,
            "--configfile",
            "overlay.yaml",
        ]
        return subprocess.Popen(
            [*command, "--snakefile", self.checkout / "Snakefile"],
            cwd=self.folder,
            env=os.environ | self.environment,
            text=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | (popen or {}),
        )

    def run(self, *arguments, fails=False, **changes):
        process = self.start(*arguments, **changes)
        output = process.communicate()[0]
        assert bool(process.returncode) == fails, output[-6000:]
        return output

    def table(self, name):
        return pd.read_parquet(self.results / "tables" / f"{name}.parquet")


def jobs(output):
    """How many jobs of each rule a run or a dry run has."""
    stats = output.partition("Job stats:")[2].partition("total")[0]
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", stats, re.MULTILINE)}


def assert_same_tables(one, other):
    for name in "fits", "curves", "transitions", "scaling":
        pd.testing.assert_frame_equal(one.table(name), other.table(name), rtol=0, atol=1e-9)

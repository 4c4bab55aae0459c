"""What the workflow's rules run: each job reads its inputs, calls the study, and writes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Job:
    settings: dict[str, Any]  # all that the outputs depend on, beside the inputs
    options: dict[str, Any]  # what does not change them, such as the device
    inputs: list[Path]
    outputs: list[Path]
    threads: int

"""python -m subot.jobs MODULE.FUNCTION. Not a public interface: use the workflow's targets."""

import argparse
import gc
import json
import os
import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from subot.jobs import Job
from subot.study.planning import gpus


def _read_json(path: str) -> Any:
    try:
        return json.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {path} is damaged ({error}). Delete it and run again")


def _describe(device: str | None) -> str:
    if gpus.is_gpu(device) and "CUDA_VISIBLE_DEVICES" in os.environ:
        return f"{device} (CUDA_VISIBLE_DEVICES={os.environ['CUDA_VISIBLE_DEVICES']})"
    return device or "the CPU"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("--settings", type=json.loads, default={})
    parser.add_argument("--settings-file", dest="settings", type=_read_json)
    parser.add_argument("--options", type=json.loads, default={})
    parser.add_argument("--inputs", type=Path, nargs="*", default=[])
    parser.add_argument("--outputs", type=Path, nargs="*", default=[])
    parser.add_argument("--threads", type=int, default=1)
    arguments = vars(parser.parse_args())
    module, function = arguments.pop("name").split(".")
    job = Job(**arguments)
    device = job.options.get("device")
    try:
        with gpus.least_busy() if device == "cuda" else nullcontext():
            if "device" in job.options:
                print(f"device: {_describe(device)}", flush=True)
            getattr(import_module(f"subot.jobs.{module}"), function)(job)
    except KeyboardInterrupt:
        sys.exit("interrupted")
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"error: {error}")


main()
gc.freeze()  # spares the collector a walk over all of numba at exit

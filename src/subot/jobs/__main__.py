"""python -m subot.jobs MODULE.FUNCTION. Not a public interface: use the workflow's targets."""

import argparse
import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from subot.jobs import Job


def _read_json(path: str) -> Any:
    try:
        return json.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {path} is damaged ({error}). Delete it and run again")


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
    try:
        getattr(import_module(f"subot.jobs.{module}"), function)(Job(**arguments))
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"error: {error}")


main()

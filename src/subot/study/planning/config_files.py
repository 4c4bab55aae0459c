"""Reads a config file, saying in one line what is wrong with one that Snakemake cannot load."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml


def read_config(path: str | Path, name: str | None = None) -> dict[str, Any]:
    name = name or str(path)
    try:
        text = Path(path).read_bytes().decode("utf-8")
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise ValueError(f"{name} is in another encoding: save it as UTF-8")
    config = _parse(text, name)
    if not isinstance(config, dict):
        raise ValueError(f"{name} must hold lines of the form `key: value`")
    return config


def _parse(text: str, name: str) -> Any:
    with suppress(ValueError):
        return json.loads(text)
    try:
        return yaml.safe_load(text)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{name}{line} is not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise ValueError(f"{name} is not valid YAML: {str(error).splitlines()[0]}") from None

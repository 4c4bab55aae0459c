"""POT, imported lightly."""

import os
import sys
from functools import cache
from importlib import import_module
from types import ModuleType

BACKEND_SWITCHES = [
    f"POT_BACKEND_DISABLE_{name}" for name in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW")
]


@cache
def pot() -> ModuleType:
    """POT without the deep-learning libraries that it would load on sight.

    This copy is then hidden, so that a caller's own `import ot` still gets every backend.
    """
    if "ot" in sys.modules:
        return sys.modules["ot"]
    unset = [name for name in BACKEND_SWITCHES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        return import_module("ot")
    finally:
        for name in unset:
            del os.environ[name]
        for name in [name for name in sys.modules if name.partition(".")[0] == "ot"]:
            del sys.modules[name]

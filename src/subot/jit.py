"""The one way kernels are compiled, and the cache that keeps them between runs."""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.extending import is_jitted

_listeners: list[Callable[[], object]] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """A strict kernel for the body of a loop that must vectorise."""
    return _compile(function, fastmath=False, forceinline=True)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile with sums free to be reordered, so that they vectorise. `inf` stays meaningful."""
    return _compile(function, fastmath={"reassoc", "nsz", "contract"})


@contextmanager
def when_compiling(notify: Callable[[], object]) -> Iterator[None]:
    """Call `notify` once, before the first kernel that the cache does not hold is compiled."""
    _listeners.append(notify)
    try:
        yield
    finally:
        with suppress(ValueError):
            _listeners.remove(notify)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = _KernelCache(compiled)
    return compiled


class _KernelCache(caching.NullCache):
    """One checksummed file for each kernel and signature, named for all that shapes its code.

    numba's own cache misses an edit to a kernel that another file calls, shares an index between
    processes without a lock, and raises if a file is damaged or the disk is full. Here any
    failure only costs a compilation. The hooks are numba's internals, so its version is bounded.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            stored = self._file(signature, context).read_bytes()
            checksum, payload = stored[:32], stored[32:]
            if hashlib.sha256(payload).digest() == checksum:
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        while _listeners:
            _listeners.pop()()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if result.library.has_dynamic_globals:  # addresses that die with this process
                return
            file = self._file(signature, result.target_context)
            payload = serialize.dumps(result._reduce())
            file.parent.mkdir(parents=True, exist_ok=True)
            partial = file.with_suffix(f".{uuid.uuid4().hex}")
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)

    def _file(self, signature: Any, context: Any) -> Path:
        tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        processor = context.codegen().magic_tuple()
        code = _source(__name__), _fingerprint(self._compiled, set())
        key = repr((tools, processor, code, _spelled_out(signature))).encode()
        name = f"{self._compiled.__name__}-{hashlib.sha256(key).hexdigest()[:24]}.kernel"
        home_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return Path(numba.config.CACHE_DIR or home_cache, "subot", name)


def _fingerprint(value: Any, seen: set[int]) -> Any:
    """What a kernel compiles from: its own code, and the kernels and constants that it names."""
    if is_jitted(value):
        function = value.py_func
        if id(value) in seen:
            return function.__qualname__
        seen.add(id(value))
        code = list(_nested(function.__code__))
        names = [name for part in code for name in part.co_names if name in function.__globals__]
        used = [function.__globals__[name] for name in names]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        used += [constant for part in code for constant in part.co_consts]
        used += [function.__defaults__, sorted(value.targetoptions), *value.targetoptions.values()]
        text = [(part.co_code, part.co_names, part.co_varnames) for part in code]
        return function.__module__, function.__qualname__, text, _fingerprint(used, seen)
    if isinstance(value, list | tuple):
        return [_fingerprint(each, seen) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, ModuleType):
        return _source(value.__name__)
    if isinstance(value, CodeType):
        return value.co_name
    if callable(value) and hasattr(value, "__name__"):  # an intrinsic, an overload or a class
        return value.__name__, _source(getattr(value, "__module__", ""))
    return repr(value)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _spelled_out(kind: Any) -> Any:
    """A signature with the fields of its named tuples, which numba's names for them leave out."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", ()), [_spelled_out(each) for each in kind]
    return str(kind)


@cache
def _source(module: str) -> str:
    """A digest of one of our modules. Those of other packages go by their names."""
    if module.partition(".")[0] != __package__:
        return module
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()

"""The kernel cache saves compilations, is never stale, and never fails a run."""

from collections import namedtuple

import numba
import pytest

from subot import jit

SOURCE = """
from subot.jit import kernel
STEP = {step}

@kernel
def outer(x):
    return inner(x) * 2

@kernel
def inner(x):
    return x {sign} STEP

@kernel
def first_field(pair):
    return pair.a
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "subot"


def fresh_run(name="outer", argument=10, step=1, sign="+"):
    """The result of a newly defined kernel, and how often compiling was announced."""
    module, notices = {"__name__": __name__}, []
    exec(SOURCE.format(step=step, sign=sign), module)
    with jit.when_compiling(lambda: notices.append(1)):
        return module[name](argument), len(notices)


def test_only_what_an_edit_touches_is_compiled_again(folder):
    assert [fresh_run(), fresh_run()] == [(22, 1), (22, 0)]
    assert fresh_run(step=2) == (24, 1)
    assert fresh_run(sign="-") == (18, 1)
    forward, backward = (namedtuple("Pair", fields)(1, 2) for fields in ("a b", "b a"))
    assert fresh_run("first_field", forward) == (1, 1)
    assert fresh_run("first_field", forward, step=2) == (1, 0)
    assert fresh_run("first_field", backward) == (2, 1)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:900] + bytes(400) + b[1300:]]
)
def test_a_damaged_cache_is_replaced(folder, damage):
    fresh_run()
    for file in folder.iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert [fresh_run(), fresh_run()] == [(22, 1), (22, 0)]


def test_an_unwritable_cache_is_done_without(folder):
    folder.write_text("a file where the folder should be")
    assert fresh_run() == (22, 1)


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def write_until_full(path, data):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", write_until_full)
    assert fresh_run() == (22, 1)
    assert not list(folder.iterdir())

import re

import grimp
import pytest

from subot.study.planning.source import ENTRIES, NOT_IN_KEYS, Source

SOURCE = Source.read()


def module_of(name):
    return f"subot/{name}".removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def test_a_key_covers_all_that_an_independent_import_graph_reaches():
    graph = grimp.build_graph("subot", cache_dir=None)
    for left_out in map(module_of, ("__init__.py", *NOT_IN_KEYS)):
        for importer in graph.find_modules_that_directly_import(left_out):
            graph.remove_import(importer=importer, imported=left_out)
    for stage, entries in ENTRIES.items():
        reached = set().union(*(graph.find_upstream_modules(module_of(each)) for each in entries))
        assert reached
        assert reached <= set(map(module_of, SOURCE.files_of(stage)))


def test_no_import_hides_from_the_keys():
    of_our_own = re.compile(rb'import_module\((?!"(?!subot)\w)')
    dynamic = {name for name, text in SOURCE.files.items() if of_our_own.search(text)}
    assert dynamic == {"__init__.py", "jobs/__main__.py"}


def test_fits_depend_on_the_solver_and_on_nothing_that_follows_them():
    files = SOURCE.files_of("fits")
    assert {"solver/passes/pass_torch.py", "jobs/fitting.py", "tables.py"} <= files
    later = "figures/", "networks/", "cli/", "study/analysis/", "study/planning/settings"
    assert [name for name in files if name.startswith(later)] == []
    assert "solver/fitter.py" not in SOURCE.files_of("instances")


@pytest.mark.parametrize(
    "line",
    [
        "import subot.parts.leaf",
        "from subot.parts import leaf",
        "from subot.parts.leaf import name",
        "from ..parts import leaf",
        "from subot import public_name",
        "def late():\n try: pass\n except OSError: from subot.parts import leaf",
    ],
)
def test_each_form_of_import_brings_a_module_and_its_templates_into_the_key(line):
    files = {
        "__init__.py": b"if TYPE_CHECKING: from subot.parts.leaf import public_name",
        "jobs/__main__.py": b"from subot import __version__",
        "jobs/fitting.py": line.encode(),
        "parts/unused.py": b"not Python (",
    } | dict.fromkeys(["parts/__init__.py", "parts/leaf.py", "parts/pages/page.html"], b"")

    def key_after_editing(name):
        return Source(files | {name: files[name] + b"\n"}).key("fits")

    before = Source(files).key("fits")
    assert (
        key_after_editing("parts/leaf.py") != before != key_after_editing("parts/pages/page.html")
    )
    assert key_after_editing("parts/unused.py") == before


def test_an_edited_copy_is_put_right(tmp_path):
    source = Source({"solver/step.py": b"SIZE = 1"})
    copied = source.copy_into(tmp_path) / "subot/solver/step.py"
    copied.write_bytes(b"SIZE = 2")
    source.copy_into(tmp_path)
    assert copied.read_bytes() == b"SIZE = 1"

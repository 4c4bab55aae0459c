from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from snakemake.utils import update_config

from subot.study.planning.config_files import read_config
from subot.study.planning.plan import Plan, cover
from subot.study.planning.settings import Settings, checked
from subot.study.planning.source import Source

CONFIGS = Path(__file__).parents[2] / "config"


def with_overlay(overlay):
    config = yaml.safe_load((CONFIGS / "config.yaml").read_text(encoding="utf-8"))
    update_config(config, overlay)
    return checked(config)


def test_the_shipped_studies():
    paper, large = (
        with_overlay(yaml.safe_load((CONFIGS / f"{name}.yaml").read_text(encoding="utf-8")))
        for name in ("paper", "large")
    )
    assert {size: paper.seeds_at(size) for size in paper.sizes} == {2**k: 100 for k in range(6, 13)}
    assert large.sizes_of("gaussian") == [2**k for k in range(6, 17)]


def test_every_key_is_documented():
    page = (CONFIGS / "README.md").read_text(encoding="utf-8")
    assert [key for key in Settings.model_fields if f"`{key}" not in page] == []


def test_numbers_that_arrive_as_text_are_read():
    settings = with_overlay({"tolerance": "1e-8", "seeds": {"64": "7"}, "sizes": ["96", 8]})
    assert (settings.tolerance, settings.sizes, settings.seeds_at(8), settings.seeds_at(96)) == (
        1e-8,
        [8, 96],
        7,
        7,
    )


@pytest.mark.parametrize(
    ("overlay", "named"),
    [
        ({"sede": 3}, "sede: unknown key"),
        ({"sgd": {"rate": 3}}, "sgd.rate: unknown key"),
        ({"seeds": 0}, "seeds: "),
        ({"sizes": [64, 1]}, "sizes.1: "),
        ({"tolerance": 0.1}, "tolerance: "),
        ({"ln_beta_hat": [1, 2]}, "ln_beta_hat: needs 4"),
        (
            {"scenarios": {"lognormal": {"strengths": {"sigma": -1}}}},
            "scenarios.lognormal.strengths.*sigma",
        ),
        (
            {"scenarios": {"mine": {"cost": {"distribution": "cauchy"}}}},
            "scenarios.mine.cost.*cauchy",
        ),
        ({"scenarios": {"a b": {}}}, "scenarios.a b"),
        ({"networks": {"trade": {"flows": "a.csv"}}}, "networks.trade: give exactly one"),
        ({"format_version": 2}, "format_version"),
    ],
)
def test_a_bad_key_is_refused_by_name(overlay, named):
    with pytest.raises(ValueError, match=named):
        with_overlay(overlay)


@given(
    st.integers(1, 40),
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9))),
    st.integers(1, 9),
)
def test_batches_hold_every_seed_and_repeat_no_finished_one(seeds, spans, batch_size):
    finished = [range(start, start + length) for start, length in spans]
    batches = cover(seeds, finished, batch_size)
    new = [seed for batch in batches if batch not in finished for seed in batch]
    assert new == sorted(set(range(seeds)).difference(*finished))
    assert set().union(*batches) >= set(range(seeds))
    assert cover(seeds, finished + batches, batch_size) == batches


def test_covering_looks_at_each_finished_batch_a_few_times():
    class Counted:
        looks = 0

        def __init__(self, seed):
            self.seeds = range(seed, seed + 1)

        def __getattr__(self, name):
            Counted.looks += 1
            return getattr(self.seeds, name)

        def __contains__(self, seed):
            return self.start <= seed < self.stop

    assert len(cover(1000, [Counted(seed) for seed in range(1000)], 5)) == 1000
    assert Counted.looks < 20 * 1000


@pytest.mark.parametrize(
    ("change", "refits"),
    [
        ({"tolerance": 1e-8}, True),
        ({"ln_beta_hat": [0, 1, 2, 3]}, True),
        ({"scenarios": {"gaussian": {"cost": {"high": 2}}}}, True),
        ({"scenarios": {"lognormal": {"cost": {"high": 2}}}}, False),
        ({"device": "cuda", "gpu_from_size": 0, "jobs_per_gpu": 1, "threads": 2}, False),
    ],
)
def test_which_settings_move_the_fits_to_another_folder(change, refits):
    source = Source.read()
    before, after = (Plan(with_overlay(each), source).batches("gaussian") for each in ({}, change))
    assert set(before) & set(after) == (set() if refits else set(before))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seeds: 3".encode("utf-16"), "save it as UTF-8"),
        ("seeds: 3".encode("utf-16-le"), "save it as UTF-8"),
        ("# Genève\nseeds: 3".encode("cp1252"), "save it as UTF-8"),
        (b"seeds: 3\nsgd:\n\tmomentum: 0", "line 3 is not valid YAML"),
        (b"seeds=3", "key: value"),
        (b"", "key: value"),
    ],
)
def test_an_unreadable_config_is_named_in_one_line(tmp_path, content, message):
    (tmp_path / "mine.yaml").write_bytes(content)
    with pytest.raises(ValueError, match=rf"\A[^\n]*mine.yaml[^\n]*{message}[^\n]*\Z"):
        read_config(tmp_path / "mine.yaml")


def test_a_config_from_notepad_is_read(tmp_path):
    (tmp_path / "mine.yaml").write_bytes("seeds: 3\r\nresults: é\r\n".encode("utf-8-sig"))
    assert read_config(tmp_path / "mine.yaml") == {"seeds": 3, "results": "é"}

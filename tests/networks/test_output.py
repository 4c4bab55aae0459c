import json

import numpy as np
import pandas as pd
import pytest

from subot.networks import spreadsheets
from subot.networks.output import Destination


def run(folder, *names, force=False, text="ours"):
    destination = Destination(folder, "analyze", force)
    destination.check(names, [])
    with destination.staged({}) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("name", ["links.csv", "summary.json"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_users_file_is_overwritten_only_by_force(tmp_path, name, after_a_run):
    if after_a_run:
        run(tmp_path, "links.csv")
    (tmp_path / name).write_text("{}")
    with pytest.raises(ValueError, match=f"{name}.*--force"):
        Destination(tmp_path, "analyze").check(["links.csv"], [])
    assert (tmp_path / name).read_text() == "{}"
    run(tmp_path, "links.csv", force=True)
    assert (tmp_path / name).read_text() != "{}"


def test_only_unchanged_files_of_the_last_run_are_cleared(tmp_path):
    run(tmp_path, "links.csv", "figure.pdf", "figure.png")
    (tmp_path / "figure.png").write_text("retouched")
    run(tmp_path, "links.csv")
    assert names_in(tmp_path) == ["figure.png", "links.csv", "summary.json"]


def test_a_folder_of_the_first_release_needs_no_force(tmp_path):
    summary = {"format_version": 1, "subot_version": "0.1.0", "files": ["links.csv"]}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "links.csv").write_text("old")
    run(tmp_path, "links.csv")
    assert (tmp_path / "links.csv").read_text() == "ours"


def test_what_a_killed_run_left_is_cleared(tmp_path):
    run(tmp_path, "links.csv")
    killed, older, users = (
        tmp_path / f".partial-{end}" for end in ("99999999-abcdefgh", "abcd_123", "my_notes")
    )
    for folder, name in (
        (killed, ".figure.7.partial.pdf"),
        (older, "links.csv"),
        (users, "notes.txt"),
    ):
        folder.mkdir()
        (folder / name).touch()
    (tmp_path / "summary.json").rename(killed / "summary.json")  # as if it had moved only links.csv
    run(tmp_path, "links.csv")
    assert names_in(tmp_path) == [users.name, "links.csv", "summary.json"]


def test_links_are_written_as_pandas_would(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "CELLS_AT_ONCE", 8)
    links = pd.DataFrame(
        {
            "origin": pd.Categorical(['a,"b"', "c\nd", "é", "é", "e"]),
            "observed": [1 / 3, 12.0, 1e-300, np.inf, 123456789012.5],
            "p_value": [0.5, np.nan, 0.0, 2e-9 / 3, 1.0],
            "validated": [False, False, True, True, False],
        }
    )
    spreadsheets.write_links(tmp_path, links, {})
    links.sort_values("p_value").to_csv(tmp_path / "plain.csv", index=False, float_format="%.10g")
    ours, plain = (pd.read_csv(tmp_path / name) for name in ("links.csv", "plain.csv"))
    pd.testing.assert_frame_equal(ours, plain, rtol=1e-9, atol=0)
    assert "0.3333333333,0.5,False\n" in (tmp_path / "links.csv").read_text(encoding="utf-8")

import pytest
from typer.testing import CliRunner

from subot.cli import app
from subot.cli.running.closing import closing_lines
from subot.cli.running.estimate import Estimate
from subot.tables import write_table


@pytest.mark.parametrize("slowness", [0.5, 1, 3])
def test_the_time_left_follows_the_work_and_not_the_count(slowness):
    estimate, now = Estimate(dict.fromkeys(range(100), 1) | {100: 900}, now=0), 0
    assert estimate.seconds_left(now) is None
    for job in range(100):
        estimate.start(job, now)
        now += slowness
        estimate.finish(job, now)
    assert estimate.share(now) == pytest.approx(0.1)
    estimate.start(100, now)
    halfway = now + 450 * slowness
    assert estimate.seconds_left(halfway) == pytest.approx(450 * slowness, rel=0.2)
    assert estimate.share(1e9) < 1


def test_the_closing_lines_count_the_claims_only_when_they_are_current(tmp_path):
    verdicts = ["agrees"] * 3 + ["differs"] * 2 + ["not determined by this run"]
    write_table(tmp_path / "tables/claims.parquet", [{"verdict": each} for each in verdicts], {})
    figure = tmp_path / "figures/fig4.png"
    figure.parent.mkdir()
    figure.touch()
    *_, claims = closing_lines(tmp_path, None)
    assert "3 of 6 agree with the paper, 2 differ, 1 not determined" in claims
    assert list(closing_lines(tmp_path, [figure])) == [f"Figures:  {figure.parent}/"]


def test_reproduce_refuses_a_config_in_another_encoding_in_one_line(tmp_path):
    config = tmp_path / "mine.yaml"
    config.write_text("seeds: 3", encoding="utf-16")
    run = CliRunner().invoke(app, ["reproduce", "-n", "--configfile", str(config)])
    assert run.exit_code == 1
    assert run.output == f"error: {config} is in another encoding: save it as UTF-8\n"

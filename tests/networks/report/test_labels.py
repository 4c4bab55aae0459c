import pytest

from subot.networks.report.labels import shortened


@pytest.mark.parametrize(
    ("label", "short"),
    [
        ("two\nlines\u202e", "two lines"),
        ("Los Angeles International", "Los Angeles Int…"),
        ("Kingston upon Hull 012A", "Kingston up…012A"),
    ],
)
def test_a_long_label_keeps_its_start_and_its_number(label, short):
    assert shortened(label, 16) == short

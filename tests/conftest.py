import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def public_data():
    folder = os.environ.get("SUBOT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SUBOT_TEST_DATA does not name the folder of public flow networks")
    return Path(folder)

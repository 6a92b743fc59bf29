import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.planted_fit import planted_fit

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real surveys, which can't be shipped. COMORBID_DATA names it."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("COMORBID_DATA", default)).resolve()
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set COMORBID_DATA")
    return folder


@pytest.fixture(scope="session")
def planted():
    return planted_fit()

import pytest

from tests.planted_fit import planted_fit


@pytest.fixture(scope="session")
def planted():
    return planted_fit()

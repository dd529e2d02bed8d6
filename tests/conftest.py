import pytest
from hypothesis import settings

from tests.support import SHARED_DATA, require

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    require(SHARED_DATA.is_dir(), f"the real recordings are not in {SHARED_DATA}")
    return SHARED_DATA

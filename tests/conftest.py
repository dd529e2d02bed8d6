import os
import subprocess
import tempfile

import pytest
from hypothesis import settings

from tests.support import ROOT, SHARED_DATA, SOMNOBEAT, require

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# In one folder, so that a test can copy it and need not compile everything again.
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".cache" / "numba")


def pytest_sessionstart(session):
    """Compiles the kernels once, since a monitor that compiles publishes its events late."""
    if not hasattr(session.config, "workerinput"):
        with tempfile.TemporaryDirectory() as folder:
            command = [*SOMNOBEAT, "analyze", "sim://?hours=0.05", "--out", folder]
            subprocess.run(command, capture_output=True)  # A fault shows in the tests themselves.


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    require(SHARED_DATA.is_dir(), f"the real recordings are not in {SHARED_DATA}")
    return SHARED_DATA

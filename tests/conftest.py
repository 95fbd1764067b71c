import importlib
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25)
settings.load_profile("seeded")


def pytest_configure(config):
    # ArviZ 0.23 writes a file when imported on a new day. Workers that do so at once
    # can crash, so get there before they start.
    if config.getoption("numprocesses", None):
        importlib.import_module("arviz")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not in ../shared/data")
    return folder

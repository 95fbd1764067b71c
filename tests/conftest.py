import importlib
import os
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
    """The folder of real data with their CSV copies, which is not in the project."""
    named = os.environ.get("SKDEGRADE_DATA")
    # Not any folder will do: one that `fetch_*` filled has the downloads alone.
    if not (named and Path(named, "nist_coating/damage.csv").expanduser().is_file()):
        pytest.skip("SKDEGRADE_DATA names no folder with CSV copies of the real data")
    return Path(named).expanduser().resolve()

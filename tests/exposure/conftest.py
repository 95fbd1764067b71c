import numpy as np
import pandas as pd
import pytest

UNITS = [101, 102, 103, 104]


@pytest.fixture
def history():
    """Thirty daily records for each of four units."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "unit": np.repeat(UNITS, 30),
            "time": np.tile(np.arange(1.0, 31), 4),
            "temp": rng.uniform(5, 35, 120).round(2),
            "uv": rng.uniform(0, 1, 120).round(2),
        }
    )


@pytest.fixture
def X():
    days = [1.0, 4, 9, 13, 18, 22, 27, 30]
    return pd.DataFrame({"unit": np.repeat(UNITS, 8), "time": np.tile(days, 4)})

"""A real data set by name, as one table."""

from pathlib import Path

import pandas as pd

from skdegrade import datasets


def read(folder: Path, name: str) -> pd.DataFrame:
    """Fetch a set that has a public home, and read any other from its CSV file."""
    if fetch := getattr(datasets, f"fetch_{name}", None):
        return fetch(folder).frame
    file = folder.expanduser() / f"{name}.csv"
    if not file.is_file():
        raise FileNotFoundError(
            f"{file} is missing, and cannot be downloaded. docs/datasets.md gives its "
            "source and its columns."
        )
    return pd.read_csv(file)

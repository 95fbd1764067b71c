"""Real studies, downloaded on first use."""

import textwrap
import tomllib
from collections.abc import Callable
from importlib import resources

import pandas as pd
from sklearn.utils import Bunch

from skdegrade.datasets._files import Folder, Source, read_table

_CATALOGUE = resources.files("skdegrade.datasets") / "catalogue.toml"
STUDIES = tomllib.loads(_CATALOGUE.read_text("utf-8"))


def fetch_nist_coating(data_home: Folder = None) -> Bunch:
    """Load NIST's outdoor coating data, and download it if it is not on disk.

    Needs pooch and rdata, which the ``datasets`` extra installs.

    Parameters
    ----------
    data_home : path, optional
        The folder for the files. By default the one in the environment variable
        ``SKDEGRADE_DATA``, or else ``skdegrade`` in the user's cache. A file with the
        right SHA-256 there, or in a folder directly inside, is used with no network
        and no writing; a missing or damaged one is downloaded, in up to three tries.

    Returns
    -------
    sklearn.utils.Bunch
        data : DataFrame
            ``unit``, ``time`` (days) and ``batch``, a row per reading.
        target : DataFrame
            ``damage``, with the same rows.
        frame : DataFrame
            Both together, and any further columns.
        history : DataFrame
            ``unit``, ``time``, ``UV``, ``TEMP`` and ``RH``, a row per unit and day.
            It is None in the other studies, whose conditions were constant.
        thresholds : dict
            ``{"damage": -0.40}``.
        DESCR : str
            A description, with the credit for the data.

    Raises
    ------
    ImportError
        If the extra is not installed.
    OSError
        If a file cannot be downloaded whole, or saved.

    Examples
    --------
    >>> from skdegrade.datasets import fetch_nist_coating
    >>> fetch_nist_coating().target.shape  # doctest: +SKIP
    (930, 1)
    """
    return _load("nist_coating", data_home)


def fetch_gaas_laser(data_home: Folder = None) -> Bunch:
    """Load the rising current of 15 lasers, as `fetch_nist_coating` does."""
    return _load("gaas_laser", data_home, lambda table: table.astype({"unit": int}))


def fetch_alloy_a(data_home: Folder = None) -> Bunch:
    """Load the growth of 21 fatigue cracks, as `fetch_nist_coating` does."""
    return _load("alloy_a", data_home)


def fetch_device_b(data_home: Folder = None) -> Bunch:
    """Load the simulated power drop of 34 amplifiers, as `fetch_nist_coating` does."""
    return _load("device_b", data_home)


def fetch_lfp_calendar(data_home: Folder = None) -> Bunch:
    """Load the ageing of stored LFP cells, as `fetch_nist_coating` does."""
    return _load("lfp_calendar", data_home, _shorten_cells)


def fetch_adhesive_bond_b(data_home: Folder = None) -> Bunch:
    """Load the exact strengths of 82 adhesive bonds, as `fetch_nist_coating` does."""
    return _load("adhesive_bond_b", data_home)


def fetch_seal_strength(data_home: Folder = None) -> Bunch:
    """Load a destructive test of 210 seals, as `fetch_nist_coating` does."""
    return _load("seal_strength", data_home)


def fetch_vaccine_potency(data_home: Folder = None) -> Bunch:
    """Load 78 assays of a vaccine at 5, 25 and 37 °C, as `fetch_nist_coating` does."""
    return _load("vaccine_potency", data_home, _mark_later_assays)


def fetch_tablet_potency(data_home: Folder = None) -> Bunch:
    """Load the potency of 6 batches of tablets, as `fetch_nist_coating` does."""
    return _load("tablet_potency", data_home)


def _mark_later_assays(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(holdout=(table["celsius"] == 5) & (table["time"] > 6))


def _shorten_cells(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(
        unit=table["unit"].str.removeprefix("NAUMANN_CAL_"),
        resistance_mohm=1000 * table["resistance_mohm"],
    )
    return table.round(dict.fromkeys(table, 4) | {"capacity_ah": 6})


def _load(name: str, data_home: Folder, finish: Callable = pd.DataFrame.copy) -> Bunch:
    study, history = STUDIES[name], None
    if "history" in study:
        history = read_table(Source(**study["history"]), data_home)
    frame = finish(read_table(Source(**study["readings"]), data_home))
    title, text = study["description"].split("\n", 1)
    credit = textwrap.fill(
        f"Credit: {study['credit']}. The data are not part of skdegrade or under "
        "its licence.",
        width=88,
    )
    return Bunch(
        data=frame[study["data"]].copy(),
        target=frame[study["target"]].copy(),
        frame=frame,
        history=history,
        thresholds=dict(study["thresholds"]),
        DESCR=f"{title}\n{'-' * len(title)}\n{text}\n\n{credit}\n",
    )

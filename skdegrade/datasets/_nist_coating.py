"""NIST's outdoor weathering study of an epoxy coating, downloaded on first use."""

import os
from pathlib import Path

import pandas as pd
from sklearn.utils import Bunch

# The address names a commit, so the files behind it cannot change.
_BASE_URL = (
    "https://raw.githubusercontent.com/cran/SPREDA/"
    "ac0af27e65cd6d477f6f0c18fdd978388dbc0e56/data/"
)
_SHA256 = {
    "Coatingenv": "2725fbc9d22c33350cb2b8692f3a98432eb771b62e3766448375810ca1dfbbf8",
    "Coatingout": "c3215842fe5ad17cf797dd3bb14f009fa899211e16e533e2bc33181bc7aea6b2",
}
_COLUMN_NAMES = {
    "SPEC_NUM": "unit",
    "TIME": "time",
    "GROUP": "batch",
    "DAMAGE_Y": "damage",
}

_DESCR = """\
NIST outdoor weathering of an epoxy coating
-------------------------------------------
930 readings of chemical damage on 36 specimens, and 3,865 daily records of the
ultraviolet dose (UV), temperature (TEMP) and relative humidity (RH) that they saw.
A specimen fails when its damage reaches -0.40.

Time is in days since a specimen went outdoors. There are no dates, so the log cannot
support a seasonal model. The specimens of each of the 11 batches shared their weather
and reading days: hold out whole batches to measure prediction. Batch G4 has a reading
on day 197, one day after its last record.

Credit: measured at the US National Institute of Standards and Technology; analysed by
Hong, Duan, Meeker, Stanley and Gu (Technometrics, 2015); distributed in the R package
SPREDA 1.2 under the GPL-2. The data are not part of skdegrade or under its licence.
"""


def fetch_nist_coating(data_home: str | os.PathLike[str] | None = None) -> Bunch:
    """Load NIST's outdoor coating data, and download it if it is not on disk.

    Needs pooch and rdata, which the ``datasets`` extra installs.

    Parameters
    ----------
    data_home : path, optional
        The folder for ``Coatingenv.rda`` and ``Coatingout.rda``. By default the one
        in the environment variable ``SKDEGRADE_DATA``, or else ``skdegrade`` in the
        user's cache. Files there with the right SHA-256 are used with no network
        and no writing; a missing or damaged one is downloaded.

    Returns
    -------
    sklearn.utils.Bunch
        data : DataFrame
            ``unit``, ``time`` (days) and ``batch``, a row per reading.
        target : DataFrame
            ``damage``, with the same rows.
        history : DataFrame
            ``unit``, ``time``, ``UV``, ``TEMP`` and ``RH``, a row per unit and day.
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
    try:
        import pooch
        import rdata
    except ImportError as error:
        raise ImportError(
            "fetch_nist_coating needs the packages pooch and rdata. Install them "
            "with pip install pooch rdata, or skdegrade's 'datasets' extra."
        ) from error

    folder = Path(
        data_home or os.environ.get("SKDEGRADE_DATA") or pooch.os_cache("skdegrade")
    ).expanduser()

    def table(name: str) -> pd.DataFrame:
        frame = rdata.read_rda(_retrieve(name, folder))[name]
        frame = frame.rename(columns=str).rename(columns=_COLUMN_NAMES)
        return frame.astype({"unit": str, "batch": str}).reset_index(drop=True)

    history, readings = table("Coatingenv"), table("Coatingout")
    return Bunch(
        data=readings[["unit", "time", "batch"]].copy(),
        target=readings[["damage"]].copy(),
        history=history[["unit", "time", "UV", "TEMP", "RH"]].copy(),
        thresholds={"damage": -0.40},
        DESCR=_DESCR,
    )


def _retrieve(name: str, folder: Path) -> Path:
    """The path of a verified copy. A bad download never takes the file's name."""
    import pooch

    filename = f"{name}.rda"
    url = _BASE_URL + filename
    try:
        return Path(pooch.retrieve(url, _SHA256[name], fname=filename, path=folder))
    except (OSError, ValueError) as error:
        problem = (
            f"The download of {filename} is corrupt: its SHA-256 is not "
            f"{_SHA256[name]}. It was discarded."
            if not isinstance(error, OSError)
            else f"{folder} has no intact {filename}, and it could not be downloaded "
            f"there ({type(error).__name__}). Check the network, and that the folder "
            "can be written."
        )
        raise OSError(
            f"{problem} Try again, or get {url} another way, put it in a folder and "
            "pass that folder as data_home."
        ) from error

"""Public files, each pinned to a commit and a checksum, and downloaded on first use."""

import hashlib
import importlib
import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType

import pandas as pd

Folder = str | os.PathLike[str] | None

_HOST = "https://raw.githubusercontent.com"
_RETRIES = 2


@dataclass(frozen=True)
class Source:
    """A CSV file, or an R file that holds one table named like the file."""

    repository: str  # "owner/name/commit"
    path: str
    sha256: str
    columns: dict[str, str]  # to keep: our name for each, and then the file's

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @property
    def url(self) -> str:
        return f"{_HOST}/{self.repository}/{self.path}"


def read_table(file: Source, data_home: Folder) -> pd.DataFrame:
    """Read the columns of a verified copy of `file`, as plain NumPy types and text."""
    pooch, rdata = _require("pooch"), _require("rdata")
    folder = Path(
        data_home or os.environ.get("SKDEGRADE_DATA") or pooch.os_cache("skdegrade")
    ).expanduser()
    path = _local_copy(file, folder) or _download(file, folder)
    if path.suffix == ".csv":
        table = pd.read_csv(path)
    else:
        # Some of the files do not declare the encoding of their text.
        table = rdata.read_rda(path, default_encoding="ascii")[path.stem]
    return pd.DataFrame({new: table[old].tolist() for new, old in file.columns.items()})


def _require(package: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            "The real data sets need the packages pooch and rdata. Install them "
            "with pip install pooch rdata, or skdegrade's 'datasets' extra."
        ) from error


def _local_copy(file: Source, folder: Path) -> Path | None:
    for pattern in (file.name, f"*/{file.name}"):
        for path in filter(Path.is_file, folder.glob(pattern)):
            if hashlib.sha256(path.read_bytes()).hexdigest() == file.sha256:
                return path
    return None


def _download(file: Source, folder: Path) -> Path:
    """A bad download never takes the file's name."""
    store = _require("pooch").Pooch(
        folder,
        base_url="",
        registry={file.name: file.sha256},
        urls={file.name: file.url},
        retry_if_failed=_RETRIES,
    )
    try:
        path = Path(store.fetch(file.name))
        # pooch leaves it to its owner alone. Whoever may read the folder should too.
        path.chmod(folder.stat().st_mode & 0o644)
        return path
    except (OSError, ValueError) as error:
        problem = (
            f"The download of {file.name} is corrupt: its SHA-256 is not "
            f"{file.sha256}. It was discarded."
            if not isinstance(error, OSError)
            else f"{folder} has no intact {file.name}, and it could not be downloaded "
            f"there ({type(error).__name__}). Check the network, and that the folder "
            "can be written."
        )
        raise OSError(
            f"{problem} Try again, or get {file.url} another way, put it in a folder "
            "and name that folder in data_home or SKDEGRADE_DATA."
        ) from error

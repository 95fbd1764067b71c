"""A simulated weathering study with its truth, and a real one to download."""

from skdegrade.datasets._nist_coating import fetch_nist_coating
from skdegrade.datasets._weathering import make_weathering

__all__ = ["fetch_nist_coating", "make_weathering"]

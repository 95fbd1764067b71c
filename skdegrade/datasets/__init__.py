"""A simulated weathering study with its truth, and public studies to download."""

from skdegrade.datasets._fetch import (
    fetch_adhesive_bond_b,
    fetch_alloy_a,
    fetch_device_b,
    fetch_gaas_laser,
    fetch_lfp_calendar,
    fetch_nist_coating,
    fetch_seal_strength,
    fetch_tablet_potency,
    fetch_vaccine_potency,
)
from skdegrade.datasets._weathering import make_weathering

__all__ = [
    "fetch_adhesive_bond_b",
    "fetch_alloy_a",
    "fetch_device_b",
    "fetch_gaas_laser",
    "fetch_lfp_calendar",
    "fetch_nist_coating",
    "fetch_seal_strength",
    "fetch_tablet_potency",
    "fetch_vaccine_potency",
    "make_weathering",
]

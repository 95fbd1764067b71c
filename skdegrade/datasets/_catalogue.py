"""The real data sets: where each is, how its columns are named, and whose it is."""

from dataclasses import dataclass

import pandas as pd

from skdegrade.datasets._files import Source


@dataclass(frozen=True)
class Study:
    readings: Source
    data: list[str]
    target: list[str]
    thresholds: dict[str, float]
    description: str
    credit: str
    history: Source | None = None


def _mark_later_assays(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(holdout=(table["celsius"] == 5) & (table["time"] > 6))


def _shorten_cells(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(
        unit=table["unit"].str.removeprefix("NAUMANN_CAL_"),
        resistance_mohm=1000 * table["resistance_mohm"],
    )
    return table.round(dict.fromkeys(table, 4) | {"capacity_ah": 6})


_SPREDA = "cran/SPREDA/ac0af27e65cd6d477f6f0c18fdd978388dbc0e56"
_SMRD = "Auburngrads/SMRD.data/e1bd42d8ac9ef6b329e1941b87ae91430d73e431"
_ADDT = "cran/ADDT/cc65fd0604f7071cd692bd431192ab6b6e1b88c1"
_ADDT_COLUMNS = {"time": "TimeH", "celsius": "TempC", "strength": "Response"}

STUDIES = {
    "nist_coating": Study(
        Source(
            _SPREDA,
            "data/Coatingout.rda",
            "c3215842fe5ad17cf797dd3bb14f009fa899211e16e533e2bc33181bc7aea6b2",
            {
                "unit": "SPEC_NUM",
                "time": "TIME",
                "batch": "GROUP",
                "damage": "DAMAGE_Y",
            },
        ),
        history=Source(
            _SPREDA,
            "data/Coatingenv.rda",
            "2725fbc9d22c33350cb2b8692f3a98432eb771b62e3766448375810ca1dfbbf8",
            {
                "unit": "SPEC_NUM",
                "time": "TIME",
                "UV": "UV",
                "TEMP": "TEMP",
                "RH": "RH",
            },
        ),
        data=["unit", "time", "batch"],
        target=["damage"],
        thresholds={"damage": -0.40},
        description="""\
NIST outdoor weathering of an epoxy coating
930 readings of chemical damage on 36 specimens, and 3,865 daily records of the
ultraviolet dose (UV), temperature (TEMP) and relative humidity (RH) that they saw.
A specimen fails when its damage reaches -0.40.

Time is in days since a specimen went outdoors. There are no dates, so the log cannot
support a seasonal model. The specimens of each of the 11 batches shared their weather
and reading days: hold out whole batches to measure prediction. Batch G4 has a reading
on day 197, one day after its last record.""",
        credit="measured at the US National Institute of Standards and Technology; "
        "analysed by Hong, Duan, Meeker, Stanley and Gu (Technometrics, 2015); "
        "distributed in the R package SPREDA 1.2 under the GPL-2",
    ),
    "gaas_laser": Study(
        Source(
            _SMRD,
            "data/gaaslaser.rda",
            "ad39b0c49c5a6855d6a4478dcf60ea6d0d7caf8b74174899af4d0a9a5939ae90",
            {"unit": "unit", "time": "hours", "increase": "increase"},
            lambda table: table.astype({"unit": int}),
        ),
        data=["unit", "time"],
        target=["increase"],
        thresholds={"increase": 10.0},
        description="""\
Operating current of GaAs lasers
The percent increase in the current of 15 lasers, by hours. A laser fails at 10.
The rows at time 0 are 0 by definition, and have no noise.""",
        credit="Meeker and Escobar (1998); R package SMRD.data, under the GPL-2",
    ),
    "alloy_a": Study(
        Source(
            _SMRD,
            "data/alloya.rda",
            "9fb4295f12393fbfdb81183aed4dce7fc829ea922228c342e15990895a72380e",
            {"unit": "specimen", "time": "megacycles", "inches": "inches"},
        ),
        data=["unit", "time"],
        target=["inches"],
        thresholds={"inches": 1.6},
        description="""\
Fatigue cracks in Alloy-A
The length of 21 cracks, by millions of cycles. A specimen fails at 1.6 inches.
The rows at time 0 are all 0.90 inches, and have no noise.""",
        credit="Hudak et al. (1978); R package SMRD.data, under the GPL-2",
    ),
    "device_b": Study(
        Source(
            _SMRD,
            "data/deviceb.rda",
            "960deef1c52c19747a959e7fd765cb6d57603dcdccf6e7d43bea273439ce815f",
            {
                "unit": "device",
                "time": "hours",
                "powerdrop": "powerdrop",
                "celsius": "celsius",
            },
        ),
        data=["unit", "time", "celsius"],
        target=["powerdrop"],
        thresholds={"powerdrop": -0.5},
        description="""\
Power drop of Device-B, simulated by the authors of its source
The change in output (dB) of 34 amplifiers at 150, 195 and 237 °C, by hours. One fails
at -0.5 dB, and is used at 80 °C. The rows at time 0 have no noise.""",
        credit="Meeker and Escobar (1998); R package SMRD.data, under the GPL-2",
    ),
    "lfp_calendar": Study(
        Source(
            "packl686-arch/LifeTwin-LFP-SOH/777f788cbb59fbf8028fd45f4d093d5335fa67d8",
            "data/interim/naumann_calendar_observations.csv",
            "73e7f3c155aed3da7ae637f6b3b91df3eb1fecc5d19f8702af8da810fd62f47c",
            {
                "unit": "condition_id",
                "time": "elapsed_days",
                "celsius": "temperature_c",
                "soc": "storage_soc_fraction",
                "capacity_ah": "capacity_ah",
                "resistance_mohm": "resistance_dc_ohm",
                "capacity_loss_pct": "capacity_loss_pct",
                "resistance_growth_pct": "resistance_growth_pct",
            },
            _shorten_cells,
        ),
        data=["unit", "time", "celsius", "soc"],
        target=["capacity_loss_pct", "resistance_growth_pct"],
        thresholds={"capacity_loss_pct": 20.0},
        description="""\
Calendar ageing of lithium iron phosphate cells
Capacity lost and resistance gained, in percent, by days of storage under 17 pairs of
temperature and state of charge (soc, from 0 to 1). A unit is the mean of three cells,
and fails when it has lost 20% of its capacity. The frame also has the capacity and the
resistance themselves. Capacity is rounded here to 6 decimals, and the rest to 4.""",
        credit="Naumann et al. (2018), doi:10.17632/kxh42bfgtj.1, under CC BY 4.0; "
        "as tabulated in the repository packl686-arch/LifeTwin-LFP-SOH",
    ),
    "adhesive_bond_b": Study(
        Source(
            _ADDT,
            "data/AdhesiveBondB.rda",
            "064fdc59cea665bf55a6371eadf59133482328a34c3ce73d0b193335258ee8a4",
            _ADDT_COLUMNS,
        ),
        data=["time", "celsius"],
        target=["strength"],
        thresholds={"strength": 40.0},
        description="""\
Strength of Adhesive Bond B, a destructive test
82 bonds, each broken once after some hours at 50, 60 or 70 °C. A bond fails at 40
newtons, and is used at 25 °C. The study had 88: this file lacks the six whose strength
is right-censored, so a fit differs somewhat from one to the whole study.""",
        credit="Escobar, Meeker, Kugler and Kramer (2003); R package ADDT, under the "
        "GPL-2",
    ),
    "seal_strength": Study(
        Source(
            _ADDT,
            "data/SealStrength.rda",
            "aa4036e000235c73b3a41ef939562e0e14c8545d05150965af07bc7fe7e512eb",
            _ADDT_COLUMNS,
        ),
        data=["time", "celsius"],
        target=["strength"],
        thresholds={},
        description="""\
Strength of seals, a destructive test
210 seals, each broken once after some hours in an oven. Those of one time and
temperature were tested together. A seal fails at 70% of the starting strength, which
has to be estimated, so thresholds is empty.""",
        credit="Li and Doganaksoy (2014); R package ADDT, under the GPL-2",
    ),
    "vaccine_potency": Study(
        Source(
            "cran/AccelStab/c2503359db4ccae96ffb178e2ce1d61e71340d3d",
            "data/potency.rda",
            "5a019315c5ef501f572feea1ee0016acfcf648c0f697b41f1bbf7d7fa39c9e82",
            {"time": "Time", "celsius": "Celsius", "potency": "Potency"},
            _mark_later_assays,
        ),
        data=["time", "celsius"],
        target=["potency"],
        thresholds={},
        description="""\
Potency of a vaccine
78 independent assays at 5, 25 and 37 °C, by months. The rows at time 0 are a nominal
9.5. In the frame, holdout marks the 23 assays at 5 °C after month 6, to test a forecast
on. There is no threshold.""",
        credit="R package AccelStab, under the AGPL-3",
    ),
    "tablet_potency": Study(
        Source(
            "cran/expirest/525a035da429f0e3a906319e97f8c9e9ace0f353",
            "data/exp1.RData",
            "01e372086974f8f0d2205742c9cd5b01374a1465d2afb3ac3291e58db67289e7",
            {"batch": "Batch", "time": "Month", "potency": "Potency"},
        ),
        data=["batch", "time"],
        target=["potency"],
        thresholds={"potency": 95.0},
        description="""\
Potency of tablets
53 assays of 6 batches, in percent of the label claim, by months. The limit is 95.""",
        credit="LeBlond, Griffith and Aubuchon (2011); R package expirest, under the "
        "GPL-2",
    ),
}

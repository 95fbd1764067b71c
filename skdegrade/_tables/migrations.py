"""How what an estimator stored in one format becomes the next.

To change what is stored, raise `persistence.FORMAT` and add an entry here. Entry n
takes a class name and its attributes in format n, and returns them in format n + 1. A
new argument needs none, and nor does an entry of a dict that readers can do without.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skdegrade.exceptions import Finding

Attributes = dict[str, Any]


def _name_the_parts(name: str, attributes: Attributes) -> Attributes:
    """Format 1 told the kind of noise, and what was fitted, only by the draws."""
    if "posterior_" not in attributes:
        return attributes
    posterior, structure = attributes["posterior_"], dict(attributes["structure_"])
    everyone = list(range(len(structure["paths"])))
    members = {
        "alpha": [
            j
            for j, path in enumerate(structure["paths"])
            if getattr(path, "amplitude", "free") == "free"
            and path not in ("linear", "power", "paris")
        ],
        "gamma": [j for j in everyone if (posterior["gamma"][..., j] != 1).any()],
        "initial": structure.pop("fitted_initial"),
    }
    for parameter in ("sigma", "dof", "correlation_time", "log_rate"):
        members[parameter] = everyone * (parameter in posterior)
    for effect, _, j in structure["unit_effects"] + structure["batch_effects"]:
        members.setdefault(f"{effect}_sd", []).append(j)
    structure["members"] = {key: own for key, own in members.items() if own}
    noise = "student" if "dof" in posterior else "normal"
    scatter = "ar1" if "correlation_time" in posterior else "independent"
    structure["scatter"] = [(noise, scatter)] * len(everyone)
    structure["responses"] = [None] * len(everyone)
    structure["scales"] |= {"anchor": np.full(len(everyone), np.inf)}
    return attributes | {"structure_": structure}


def _record_findings(name: str, attributes: Attributes) -> Attributes:
    """Format 2 kept warnings with no code, and a mixture copied its best member."""

    def findings(warned: list) -> list[Finding]:
        return [Finding("unknown", None, message, kind) for kind, message in warned]

    found = dict(attributes)
    if "_warnings" in found:
        found["_findings"] = findings(found.pop("_warnings"))
    if "warnings" in (diagnostics := found.get("diagnostics_", {})):
        heard = findings(diagnostics["warnings"])
        found["diagnostics_"] = diagnostics | {"findings": heard}
    if "best_estimator_" in found:
        copied = {n for n in vars(found["best_estimator_"]) if n.endswith("_")}
        found = {n: x for n, x in found.items() if n not in copied - {"diagnostics_"}}
    return found


def _add_levels(name: str, attributes: Attributes) -> Attributes:
    """Format 3 had no factors, and none of its three laws at most could bend."""
    if "structure_" not in attributes:
        return attributes
    structure = attributes["structure_"] | {"factors": {}, "middles": [0.0] * 3}
    for part in {"logbook", "strays"} & {*structure}:
        structure[part] |= {"level": np.full(len(structure[part]["age"]), "")}
    return attributes | {"structure_": structure}


MIGRATIONS: dict[int, Callable[[str, Attributes], Attributes]] = {
    1: _name_the_parts,
    2: _record_findings,
    3: _add_levels,
}

"""The one entry of settings for a parameter that several workspaces share."""

import math
import reprlib
import shlex
from collections.abc import Sequence
from typing import Any

from pclimits._errors import InputError
from pclimits._input.catalogue.measurement import modifiers_in, setting, settings_of
from pclimits._input.checks.channels import Parameter
from pclimits._input.checks.places import Spec
from pclimits._input.toolkit.notes import Notes

_Use = tuple[str, Parameter, Spec]  # the source's name, and what it says of the parameter


def merged_settings(name: str, uses: Sequence[_Use], notes: Notes) -> Spec:
    """It is fixed in all or none. It starts as in the first, and may go wherever any lets it."""
    first, parameter, entry = uses[0]
    ours = _likelihood_terms(parameter, entry)
    for source, other, other_entry in uses[1:]:
        theirs = _likelihood_terms(other, other_entry)
        for key in ours:
            if not _agree(ours[key], theirs[key]):
                raise InputError(
                    f"{name!r} cannot be shared: its {key} is {reprlib.repr(ours[key])} in {first} "
                    f"and {reprlib.repr(theirs[key])} in {source}. Make them agree, or keep them "
                    f"apart with --separate {shlex.quote(name)}."
                )
    ranges = [setting(e, "bounds", min(p.types), p.size) for _, p, e in uses]
    if all(own == ranges[0] for own in ranges):
        return {**entry, "name": name}
    notes.noted(
        "The sources give a shared parameter different bounds, and it gets the widest.", repr(name)
    )
    widest = [
        [min(low for low, _ in pairs), max(high for _, high in pairs)]
        for pairs in zip(*ranges, strict=True)
    ]
    return {**entry, "name": name, "bounds": widest}


def _likelihood_terms(parameter: Parameter, entry: Spec) -> dict[str, Any]:
    kind, size = min(parameter.types), parameter.size
    fixed = bool(entry.get("fixed"))
    return {
        "type": "normsys or histosys" if kind in ("normsys", "histosys") else kind,
        "number of bins": size,
        "centre (auxdata)": None if fixed else setting(entry, "auxdata", kind, size),
        "width (sigmas)": None if fixed else entry.get("sigmas"),
    }


def _agree(first: Any, second: Any) -> bool:
    """Numbers that have passed through a float32 differ in their eighth digit."""
    if isinstance(first, list) and isinstance(second, list):
        return all(map(_agree, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=1e-6)
    return bool(first == second)


def lumi_as_normsys(spec: Spec, notes: Notes) -> None:
    """pyhf has one modifier of the type lumi, so it cannot be given another name."""
    modifiers = [m for m in modifiers_in(spec["channels"]) if m["type"] == "lumi"]
    if not modifiers:
        return
    entry = settings_of(spec)["lumi"]
    [centre], [sigma] = entry.pop("auxdata"), entry.pop("sigmas")
    changed: Spec = {"type": "normfactor"}
    if not entry.get("fixed"):
        if centre != 1 or sigma >= 1:
            raise InputError(
                "only a lumi that is centred on 1, with a width below 1, can be kept apart. Scale "
                "its samples by the luminosity, and give the relative uncertainty."
            )
        changed = {"type": "normsys", "data": {"hi": 1 + sigma, "lo": 1 - sigma}}
        del entry["inits"], entry["bounds"]
        notes.approximated(
            "pyhf has only one lumi, so another became a normsys with the same yields at ±1σ.",
            f"a width of {sigma:g}, whose yields differ by about {sigma**2:.2%} at 2σ",
        )
    for modifier in modifiers:
        modifier.update(changed)

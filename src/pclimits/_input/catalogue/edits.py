"""The edits that options make to a workspace, after its patches."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from pclimits._errors import InputError
from pclimits._extensions.spec import has_extensions
from pclimits._input.catalogue.fixing import Groups, fix_parameters
from pclimits._input.catalogue.measurement import config_of, names_in, remove_channels
from pclimits._input.catalogue.own_signal import OwnSignal, add_signal
from pclimits._input.checks.channels import Parameter
from pclimits._input.checks.places import Spec
from pclimits._options import ModelOptions
from pclimits._support.conventions import is_constraint, is_part, search_channels
from pclimits._support.patterns import as_flags, selected
from pclimits._support.wording import choices_hint


def edit(spec: Spec, options: ModelOptions, own: OwnSignal | None) -> None:
    """Make the edits that come before the checks. `spec` fits the schema, and is changed."""
    measurement = _choose(spec["measurements"], options.measurement)
    spec["measurements"] = [measurement]
    if options.poi is not None:
        measurement["config"]["poi"] = options.poi
    if own is not None:
        add_signal(spec, own)
    if options.drop_channel:
        drop_channels(spec, options.dropped())


def edit_checked(
    spec: Spec, options: ModelOptions, parameters: Mapping[str, Parameter], groups: Groups
) -> None:
    """The edits that need sound contents, and leave them sound."""
    names = (sample["name"] for channel in spec["channels"] for sample in channel["samples"])
    for name in filter(is_part, names):
        if options.clip or (options.symmetrise and "[MC part]" not in name):
            raise InputError(
                f"sample {name!r} is one term of a process in a datacard, and --clip and "
                "--symmetrise would spoil their sum. Give the card itself as the source."
            )
    if options.symmetrise:
        spec["channels"] = [
            {**channel, "samples": [symmetrised(sample) for sample in channel["samples"]]}
            for channel in spec["channels"]
        ]
    if options.clip and has_extensions(spec):
        add_floors(spec)
    if options.fix or options.stat_only:
        fix_parameters(spec, parameters, groups, options.fixed(), stat_only=options.stat_only)


def add_floors(spec: Spec) -> None:
    """Clip a workspace by floors. pyhf's own clipping would cut off MC errors too."""
    for channel in spec["channels"]:
        channel["samples"] = [{"floor": 0.0, **sample} for sample in channel["samples"]]


def edits_made(options: ModelOptions) -> tuple[str, ...]:
    """List the edits as the command line gives them, for a result's provenance."""
    switches = [name for name in ("symmetrise", "clip", "stat_only") if getattr(options, name)]
    return (
        *as_flags("--drop-channel", options.dropped()),
        *(f"--{name.replace('_', '-')}" for name in switches),
        *as_flags("--fix", options.fixed()),
    )


def require_poi(poi: str | None, parameters: Mapping[str, Parameter]) -> None:
    if poi is not None and poi not in parameters:
        factors = [name for name, found in parameters.items() if "normfactor" in found.types]
        raise InputError(
            f"there is no parameter {poi!r} to be the parameter of interest. "
            + choices_hint(poi, factors or parameters)
        )


def _choose(measurements: list[Spec], wanted: str | None) -> Spec:
    matching = [m for m in measurements if wanted in (None, m["name"])]
    # Measurements that differ in nothing but their names leave nothing to choose.
    if matching and all(m["config"] == matching[0]["config"] for m in matching):
        return matching[0]
    if len({m["name"] for m in matching}) == 1:
        raise InputError(
            f"several different measurements are named {matching[0]['name']!r}. Rename them."
        )
    raise no_such_measurement(wanted, [m["name"] for m in measurements])


def no_such_measurement(wanted: str | None, names: Iterable[str]) -> InputError:
    fault = "there are several measurements" if wanted is None else f"no measurement is {wanted!r}"
    return InputError(f"{fault}. Choose one with --measurement. {choices_hint(wanted, names)}")


def drop_channels(spec: Spec, patterns: Collection[str]) -> None:
    """The contents are not yet checked, so that a faulty channel can be dropped."""
    channels, poi = spec["channels"], config_of(spec)["poi"]
    # A signal's patch may have removed the channel already, and left its observation.
    gone = {item["name"] for item in spec["observations"]} - {c["name"] for c in channels}
    dropped = selected("--drop-channel", patterns, "channel", {*search_channels(channels), *gone})
    kept = [c for c in channels if c["name"] not in dropped and not is_constraint(c)]
    if not kept:
        raise InputError("--drop-channel leaves no channel. Keep at least one.")
    used = names_in(kept)
    if poi not in used and poi in names_in(channels):
        raise InputError(
            f"--drop-channel leaves no channel with the signal, {poi!r}. Keep one, or hide the "
            "signal regions with --blind."
        )
    dropped |= {c["name"] for c in channels if is_constraint(c) and not names_in([c]) & used}
    remove_channels(spec, dropped)


def symmetrised(sample: Spec) -> Spec:
    """A copy of a sample that has passed the checks."""
    modifiers = []
    for modifier in sample["modifiers"]:
        if modifier["type"] == "normsys":
            modifier = {**modifier, "data": _normsys(**modifier["data"])}
        elif modifier["type"] == "histosys":
            modifier = {**modifier, "data": _histosys(sample["data"], **modifier["data"])}
        modifiers.append(modifier)
    return {**sample, "modifiers": modifiers}


def _normsys(hi: float, lo: float) -> Spec:
    """A factor is mirrored as its inverse, which stays positive. 1.1 and 0.9 are left alone."""
    if math.isclose(hi - 1, 1 - lo, rel_tol=1e-3):
        return {"hi": hi, "lo": lo}
    if abs(math.log(hi)) >= abs(math.log(lo)):
        return {"hi": hi, "lo": 1 / hi}
    return {"hi": 1 / lo, "lo": lo}


def _histosys(nominal: list[float], hi_data: list[float], lo_data: list[float]) -> Spec:
    """Bin by bin. A mirrored yield stops at zero, if the nominal one is not negative."""
    centre, high, low = np.array([nominal, hi_data, lo_data], dtype=float)
    keep_high = np.abs(high - centre) >= np.abs(low - centre)
    mirrored = 2 * centre - np.where(keep_high, high, low)
    mirrored = np.where(centre >= 0, np.maximum(mirrored, 0.0), mirrored)
    return {
        "hi_data": np.where(keep_high, high, mirrored).tolist(),
        "lo_data": np.where(keep_high, mirrored, low).tolist(),
    }

"""Every error that can be found in a workspace before pyhf builds anything."""

import reprlib
from collections.abc import Container

from pclimits._errors import InputError
from pclimits._extensions.spec import PER_BIN
from pclimits._input.checks.channels import Parameter, check_channels, first_unusable
from pclimits._input.checks.places import Spec, place
from pclimits._input.checks.settings import check_settings
from pclimits._input.checks.structure import check_structure
from pclimits._input.size_limits import BINS, CELLS, PARAMETERS
from pclimits._support.wording import choices_hint, count, error_prefix


def check_workspace(spec: Spec, name: str) -> None:
    """Raise `InputError`, naming the file `name`, if `spec` (plain JSON types) is unsound.

    A workspace with no signal passes: it is of use, though not for a limit.
    """
    with error_prefix(name):
        check_structure(spec)
        check_contents(spec)


def check_contents(spec: Spec, checked: Container[Spec] = ()) -> dict[str, Parameter]:
    """What `check_workspace` does after `check_structure`. Returns the parameters by name."""
    _check_size(spec["channels"])
    parameters = check_channels(spec["channels"], checked)
    _check_observations(spec)
    for measurement in spec["measurements"]:
        with error_prefix(f"measurement {measurement['name']!r}"):
            check_settings(measurement["config"]["parameters"], parameters)
    return parameters


def _check_size(channels: list[Spec]) -> None:
    """Refuse a model that pyhf would run out of memory building."""
    bins = 0
    samples: set[str] = set()
    modifiers: set[tuple[str, str]] = set()
    per_bin_parameters = 0
    for channel in channels:
        width = len(channel["samples"][0]["data"])
        bins += width
        samples.update(sample["name"] for sample in channel["samples"])
        here = {(m["name"], m["type"]) for s in channel["samples"] for m in s["modifiers"]}
        per_bin_parameters += width * sum(kind in PER_BIN for _, kind in here)
        modifiers |= here
    BINS.check(bins)
    PARAMETERS.check(per_bin_parameters + len({n for n, kind in modifiers if kind not in PER_BIN}))
    CELLS.check(max(len(modifiers), 1) * len(samples) * bins)


def _check_observations(spec: Spec) -> None:
    # Spare observations are normal: published patches remove channels and leave them behind.
    observed: dict[str, list[list[float]]] = {}
    for observation in spec["observations"]:
        observed.setdefault(observation["name"], []).append(observation["data"])
    for channel in spec["channels"]:
        name, bins = channel["name"], len(channel["samples"][0]["data"])
        if name not in observed:
            raise InputError(
                f"{place(name)} has no observation. Add one with the channel's name, or rename "
                f"one. {choices_hint(name, observed)}"
            )
        counts, *others = observed[name]
        if any(other != counts for other in others):
            raise InputError(
                f"{place(name)} has several observations, and pyhf would keep only the last. "
                "Remove all but one."
            )
        if len(counts) != bins:
            raise InputError(
                f"{place(name)} has {count(bins, 'bin')}, but its observation has "
                f"{count(len(counts), 'value')}. Give one count for each bin."
            )
        if (index := first_unusable(counts)) is not None:
            raise InputError(
                f"{place(name, index=index)}: the observed count is "
                f"{reprlib.repr(counts[index])}. Give a finite number."
            )

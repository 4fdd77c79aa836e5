"""The settings of a measurement, held against the parameters that the channels define."""

import difflib
import re
import reprlib
import sys
from collections.abc import Collection, Mapping

from pclimits._errors import InputError, Notice
from pclimits._extensions.spec import ARGUMENT, MC_ERROR
from pclimits._input.checks.channels import Parameter, first_unusable
from pclimits._input.checks.places import Spec
from pclimits._support.wording import abbreviate, choices_hint, count, error_prefix, repeated

# Every type also takes inits, bounds and fixed.
_CONSTRAINT_SETTINGS = {
    "histosys": {"auxdata"},
    "normsys": {"auxdata"},
    "lumi": {"auxdata", "sigmas"},
    "staterror": {"auxdata", "sigmas"},
    "shapesys": {"auxdata", "factors"},
    "normfactor": set(),
    "shapefactor": set(),
    ARGUMENT: set(),
    MC_ERROR: {"auxdata"},
}
_OF_STATED_CONSTRAINT = {
    "none": set(),
    "gaussian": {"auxdata", "sigmas"},
    "poisson": {"auxdata", "factors"},
}
_SIMILAR = 0.7
_LUMI_EXAMPLE = (
    '{"name": "lumi", "auxdata": [1.0], "sigmas": [0.02], "inits": [1.0], "bounds": [[0.9, 1.1]]}'
)


def check_settings(settings: list[Spec], parameters: Mapping[str, Parameter]) -> None:
    if (name := repeated(entry["name"] for entry in settings)) is not None:
        raise InputError(f"parameter {name!r} has two entries of settings. Merge them into one.")
    by_name = {entry["name"]: entry for entry in settings}
    for name, parameter in parameters.items():
        entry = by_name.get(name, {})
        missing = [key for key in ("auxdata", "sigmas", "inits", "bounds") if key not in entry]
        if missing and "lumi" in parameter.types:
            raise InputError(
                f"the lumi modifier has no defaults, and its {', '.join(missing)} are not set. "
                f"Put an entry like {_LUMI_EXAMPLE} in the measurement's 'parameters'."
            )
        # A custom modifier decides for itself what its settings are.
        if entry and parameter.types <= _CONSTRAINT_SETTINGS.keys():
            with error_prefix(f"parameter {name!r}"):
                _check_entry(entry, parameter)


def _check_entry(entry: Spec, parameter: Parameter) -> None:
    kind = parameter.kind
    allowed = _CONSTRAINT_SETTINGS[kind]
    if "constraint" in entry:
        if kind in ("lumi", "shapesys", "staterror"):
            raise InputError(f"a {kind} has its own constraint. Remove 'constraint'.")
        allowed = _OF_STATED_CONSTRAINT[entry["constraint"]]
        if missing := sorted(allowed - entry.keys()):
            raise InputError(f"its constraint needs {missing[0]!r}. Add that setting.")
    for key in ("inits", "bounds", "auxdata", "sigmas", "factors"):
        if key not in entry:
            continue
        values = entry[key]
        if key not in {"inits", "bounds", *allowed}:
            raise InputError(f"a {kind} takes no {key!r}. Remove that setting.")
        if len(values) != parameter.size:
            raise InputError(
                f"{key!r} has {count(len(values), 'item')}, but this {kind} has "
                f"{count(parameter.size, 'parameter')}. Give one for each."
            )
        if key == "bounds":
            for pair in values:
                if len(pair) != 2 or not pair[0] <= pair[1] or any(map(_overflows, pair)):
                    raise InputError(
                        f"the bounds {reprlib.repr(pair)} are not a range. Give [lower, upper]."
                    )
        elif (index := first_unusable(values)) is not None:
            raise InputError(f"{key!r} holds {reprlib.repr(values[index])}. Give finite numbers.")
        elif key in ("sigmas", "factors") and min(values) <= 0:
            raise InputError(
                f"{key!r} holds {min(values)}, which makes the likelihood undefined. Give a "
                'positive number; to remove the uncertainty, also set "fixed": true.'
            )


def _overflows(bound: float) -> bool:
    return isinstance(bound, int) and abs(bound) > sys.float_info.max


def check_poi(
    poi: str | None, parameters: Mapping[str, Parameter], *, patched: bool = False
) -> None:
    """Raise `InputError` unless `poi` is one parameter of the model."""
    free = [name for name, parameter in parameters.items() if "normfactor" in parameter.types]
    hint = choices_hint(poi, free) if free else ""
    if not poi:
        raise InputError(f"no parameter of interest is set. Name one with --poi. {hint}".strip())
    if poi not in parameters:
        remedy = (
            "This point has no signal: choose another."
            if patched
            else "If this is a background-only workspace, add one with --patch or --yields."
        )
        raise InputError(
            f"the parameter of interest {poi!r} is on no sample, and a signal is needed. {remedy} "
            f"If the signal has another parameter, name it with --poi. {hint}".strip()
        )
    if parameters[poi].size != 1:
        raise InputError(
            f"the parameter of interest {poi!r} has {parameters[poi].size} components. "
            f"Choose the normfactor of the signal with --poi. {hint}".strip()
        )


def unused_settings(
    settings: list[Spec], parameters: Collection[str], factors: Collection[str]
) -> list[Notice]:
    """Warn of settings that name no parameter.

    Only those that may be meant for another parameter: published models have leftovers.

    That is one of a similar name, or any of the free `factors`, if it has no settings of its own.
    """
    unset = set(parameters) - {entry["name"] for entry in settings}
    spellings = [_plain(name) for name in unset]
    unknown = [
        entry["name"]
        for entry in settings
        if entry["name"] not in parameters
        and (
            (_suits_a_factor(entry) and unset & set(factors))
            or difflib.get_close_matches(_plain(entry["name"]), spellings, 1, _SIMILAR)
        )
    ]
    if not unknown:
        return []
    message = (
        "The measurement has settings for parameters that the model does not have, and they are "
        f"ignored: {abbreviate([repr(name) for name in unknown])}. Correct the names, or remove "
        f"the entries. {choices_hint(unknown[0], parameters)}"
    )
    return [Notice("unused-setting", message)]


def _suits_a_factor(entry: Spec) -> bool:
    # HistFitter fixes a mu_BG in every model, whether or not a sample has it.
    is_other = entry["name"] == "mu_BG" or entry["name"].startswith(("alpha_", "gamma_"))
    return not is_other and set() < entry.keys() - {"name"} <= {"inits", "bounds", "fixed"}


def _plain(name: str) -> str:
    """Without what ROOT adds to a name."""
    return re.sub(r"^(alpha|gamma)_|_bin_\d+$", "", name.lower())

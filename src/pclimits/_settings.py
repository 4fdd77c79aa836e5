"""The statistical options, validated once."""

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, get_args, get_origin

from pclimits._errors import InputError
from pclimits._frozen import FrozenDict
from pclimits._support.declaring import option, pick
from pclimits._support.patterns import as_names, matching_any

Calculator = Literal["asymptotic", "toys", "chi2", "auto"]
Power = Literal["asimov", "toys"]
Statistic = Literal["qtilde", "q", "lep"]
Expected = Literal["aposteriori", "apriori"]
Ensemble = Literal["fitted", "worst", "nominal"]
EngineName = Literal["auto", "compiled", "pyhf"]

DEFAULT_CL = 0.95
DEFAULT_MIN_POWER = 0.15865525393145707  # Phi(-1)
DEFAULT_TOYS = 10_000
DEFAULT_INNER_TOYS = 1_000
AUTO_PRECISION = 0.02
DEFAULT_SEED = 11053166

_OPTIONAL = ("check", "precision", "ensemble", "budgeted", "discovery_threshold")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that a result was computed with, with the defaults filled in.

    They are `cl`, `min_power`, `calculator`, `power`, `test_stat`, `expected`, `toys`, `seed`,
    `mid_p`, `power_ranges`, `engine`, `check`, `precision`, `ensemble`, `blind`, `inject` and
    `discovery_threshold`; see `upper_limit` for their meaning. The last six are None unless they
    are used. `budgeted` is True if calculator "auto" chose the precision, which is then an aim
    within a budget of work.
    """

    cl: float = option(DEFAULT_CL, "Confidence level.")
    min_power: float = option(
        DEFAULT_MIN_POWER,
        "Exclude a signal only if it would be excluded at least this often when there is "
        "none. This sets mu_min, the floor of the PCL.  [default: 0.1587]",
    )
    calculator: Calculator = option(
        "asymptotic",
        "Source of p-values. auto, for anything to be published, takes toys unless they confirm "
        "the formulae within 3%. chi2 is a CLs diagnostic.",
    )
    power: Power = "asimov"
    test_stat: Statistic = option(
        "qtilde",
        "qtilde holds the best fit at mu >= 0, q lets it go negative; lep needs --calculator toys.",
    )
    expected: Expected = option("aposteriori", "apriori is blind: observations are not used.")
    toys: int = option(DEFAULT_TOYS, "Toys in each ensemble, where any are drawn.")
    seed: int = option(DEFAULT_SEED, "For the toys.")
    mid_p: bool = option(False, "Count half of the tied toys. It can undercover.")
    power_ranges: Mapping[str, tuple[float, float]] = field(default_factory=FrozenDict)
    engine: EngineName = option("auto", "auto is compiled, if that reproduces the model.")
    check: bool | None = option(
        None,
        "Compare the formulae's limits with those of a few toys.  "
        "[default: in limit and interval, with the compiled engine]",
    )
    precision: float | None = option(
        None,
        "In place of --toys: go on until the PCL, mu_min and the CLs limit have this relative "
        "Monte Carlo error. It is far quicker.  "
        "[default: --calculator auto aims at 0.02, within a budget]",
        "REL",
    )
    ensemble: Ensemble | None = option(
        None,
        "Draw toys at the fitted nuisance parameters, at the nominal ones as alea does, or take "
        "the worst of a few points, which covers better.  [default: fitted]",
    )
    blind: tuple[str, ...] | None = None
    inject: float | None = option(None, "Use Asimov data with a signal of this strength.", "MU")
    budgeted: bool | None = None
    discovery_threshold: float | None = option(
        None, "An interval has a lower edge only from this local significance on.", "SIGMAS"
    )


def settings_from(given: Mapping[str, Any]) -> Settings:
    """Check each setting among the options that a caller has `given`, and fill in the others.

    Which settings go together is for `_run/option_rules.py` to say.
    """
    values = vars(pick(Settings, given)).copy()
    for setting in fields(Settings):
        name, kind, value = setting.name, setting.type, values[setting.name]
        if name in _OPTIONAL:
            if value is None:
                continue
            kind = get_args(kind)[0]
        if get_origin(kind) is Literal and value not in get_args(kind):
            raise InputError(
                f"{name} cannot be {value!r}. Choose from {', '.join(get_args(kind))}."
            )
        if kind is bool:
            if value not in (True, False):  # "false" would count as true
                raise InputError(f"{name} is {value!r}. Give True or False.")
            values[name] = bool(value)
    values["cl"] = real_number("cl", values["cl"])
    if not 0.5 < values["cl"] < 1:
        raise InputError(
            f"cl is {values['cl']:g}. Give a confidence level above 0.5 and below 1, such as 0.95."
        )
    values["min_power"] = real_number("min_power", values["min_power"])
    if not 0 <= values["min_power"] < 1:
        raise InputError(
            f"min_power is {values['min_power']:g}. Give a probability from 0 to below 1, "
            "such as 0.1587 or 0.5."
        )
    values["toys"] = whole_number("toys", values["toys"], 1, 10**9)
    values["seed"] = whole_number("seed", values["seed"], 0, 2**63 - 1)
    values["power_ranges"] = _ranges(values["power_ranges"])
    values["blind"] = as_names("blind", values["blind"]) or None
    if values["inject"] is not None:
        values["inject"] = real_number("inject", values["inject"])
        if values["inject"] < 0:
            raise InputError(f"inject is {values['inject']:g}. Give a signal of 0 or more.")
    if (threshold := values["discovery_threshold"]) is not None:
        values["discovery_threshold"] = real_number("discovery_threshold", threshold)
        if threshold < 0:
            raise InputError(f"discovery_threshold is {threshold:g}. Give it in sigmas, such as 3.")
    if values["calculator"] == "toys" and given.get("power") is None:
        values["power"] = "toys"
    if values["precision"] is not None:
        values["precision"] = _precision(values["precision"])
    elif values["calculator"] == "auto" and given.get("toys") is None:
        values["precision"], values["budgeted"] = AUTO_PRECISION, True
    return Settings(**values)


def _precision(given: Any) -> float:
    precision = real_number("precision", given)
    if not 0 < precision < 1:
        raise InputError(f"precision is {precision:g}. Give a relative error, such as 0.02 for 2%.")
    return precision


def as_computed(settings: Settings, calculator: str | None) -> Settings:
    """The settings with the `calculator` that "auto" chose."""
    if calculator == "toys":
        return replace(settings, calculator="toys", power="toys")
    return replace(settings, calculator="asymptotic") if calculator == "asymptotic" else settings


@dataclass(frozen=True)
class Blinding:
    """Which observed counts nobody may look at: those of some channels, or of `everything`.

    Every reader puts zeros in their place before it checks anything, so that no message, warning
    or digest can depend on them. It is true if it hides any.
    """

    patterns: tuple[str, ...] = ()
    everything: bool = False

    @classmethod
    def of(cls, options: Any) -> "Blinding":
        """The blinding that the options `blind` and `expected` of a call or a result ask for."""
        return cls(as_names("blind", options.blind), options.expected == "apriori")

    def __bool__(self) -> bool:
        return self.everything or bool(self.patterns)

    def hidden(self, channels: Collection[str]) -> set[str]:
        """Those of all a model's `channels` whose counts are hidden."""
        return set(channels) if self.everything else matching_any(self.patterns, channels)


SEEING = Blinding()


def is_blind(settings: Settings) -> bool:
    """Whether a result's observed fields are left empty. An injected signal fills them."""
    return settings.inject is None and bool(Blinding.of(settings))


def real_number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}. Give a finite number.")
    return number


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
    return int(value)


def _ranges(ranges: Any) -> FrozenDict[tuple[float, float]]:
    try:
        pairs = {str(name): (low, high) for name, (low, high) in ranges.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "power_ranges must map names to (low, high), such as {'jes': (-1, 1)}."
        ) from None
    checked = {}
    for name, pair in pairs.items():
        low, high = (real_number(f"An end of the power range of {name!r}", end) for end in pair)
        if low > high:
            raise InputError(f"The power range of {name!r} runs backwards. Give the low end first.")
        checked[name] = (low, high)
    return FrozenDict(checked)

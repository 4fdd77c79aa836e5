"""The options of the public functions and of the commands, each declared once for both.

The statistical ones are the fields of `Settings`, which results record. A class leaves out an
option of its base by declaring it again with `init=False`.
"""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from pclimits._errors import InputError
from pclimits._origin import origin_of
from pclimits._settings import (
    DEFAULT_INNER_TOYS,
    Blinding,
    Expected,
    Power,
    Settings,
    Statistic,
    real_number,
    settings_from,
)
from pclimits._support.declaring import Options, many_names, one_name, option
from pclimits._support.patterns import as_names

FileName = str | os.PathLike[str]
Names = str | Iterable[str] | None

_ALWAYS_RECORDED = {name for name, value in vars(Settings()).items() if value is not None}


def _numbers(texts: tuple[str, ...]) -> list[float] | None:
    try:
        return [float(word) for text in texts for word in text.split(",")] or None
    except ValueError:
        raise ValueError("Give numbers, such as 0,0.5,1.") from None


def _ranges(texts: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in texts:
        name, _, ends = text.rpartition("=")
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            name = ""
        if not name or name in ranges:
            raise ValueError(f"{text!r}. Give NAME=LOW:HIGH once a name, such as jes=-1:1.")
        ranges[name] = (low, high)
    return ranges


def _groups(texts: tuple[str, ...]) -> dict[str, list[str]] | None:
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, patterns = text.partition("=")
        if not name or not all(patterns.split(",")):
            raise ValueError(f"{text!r}. Give NAME=GLOB,GLOB, such as 'jets=JES*,JER*'.")
        groups.setdefault(name, []).extend(patterns.split(","))
    return groups or None


def _fixes(given: Any) -> tuple[str, ...]:
    """As the command line spells them."""
    if not isinstance(given, Mapping):
        return as_names("fix", given)
    return tuple(
        name if value is None else f"{name}={real_number(f'The value for {name!r}', value)!r}"
        for name, value in zip(as_names("fix", list(given)), given.values(), strict=True)
    )


@dataclass(frozen=True, kw_only=True)
class _Reading(Options):
    # A command's --blind and --expected, so that the source is read without the hidden counts.
    blind: Names = None
    expected: Expected = "aposteriori"

    def blinding(self) -> Blinding:
        return Blinding.of(self)


@dataclass(frozen=True, kw_only=True)
class FormatOptions(_Reading):
    """How a format turns a document into a workspace."""

    strict: bool = option(False, "Refuse an input that can only be converted approximately.")
    mass: float | Iterable[float] | None = option(
        None,
        "$MASS in a datacard, or the mass in an alea model. For a grid, give several: 200,300,400.",
        "M",
        collect=_numbers,
    )
    events: FileName | Mapping[str, Any] | None = option(
        None, "The observed events of an alea model. Without them, the run is blind.", "CSV"
    )

    def masses(self) -> list[float]:
        """The masses, each once, in the order given."""
        given = self.mass
        if given is None:
            return []
        several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        try:
            masses = [float(mass) for mass in several]
        except (TypeError, ValueError):
            masses = []
        if not masses or not all(map(math.isfinite, masses)):
            raise InputError(f"the mass is {given!r}. Give a finite number, or a list of them.")
        return list(dict.fromkeys(masses))

    def one_mass(self, source: str) -> float | None:
        """The mass, if any, of the one workspace that `source` is to give."""
        if len(masses := self.masses()) > 1:
            raise InputError(f"{source}: a workspace is for one mass. Give --mass one value.")
        return masses[0] if masses else None


@dataclass(frozen=True, kw_only=True)
class WritingOptions:
    """The options of the commands that write a workspace."""

    exact: bool = option(
        False, "Keep what plain pyhf JSON cannot state. Only pclimits can then read the file."
    )
    auxiliary_channels: bool = option(
        False, "Keep Poisson constraints that samples share exact, as extra channels."
    )


@dataclass(frozen=True, kw_only=True)
class CovarianceOptions:
    """The options of `convert` for a simplified likelihood. Each is NAME, FILE:NAME or FILE."""

    covariance: str | None = one_name("The table or TH2 with the background's covariance.")
    correlation: str | None = one_name("The table or TH2 with its correlations.")
    uncorrelated: bool = option(False, "Give each bin an independent Gaussian uncertainty.")
    uncertainties: str | None = one_name(
        "For --correlation and --uncorrelated.  [default: the errors of --background]"
    )
    third_moments: str | None = one_name("Third moments. They are reported, and left out.")


@dataclass(frozen=True, kw_only=True)
class ModelOptions(_Reading):
    """What is done to each workspace of a source: see `_input/catalogue/edits.py`."""

    measurement: str | None = one_name("The measurement, if there are several.")
    poi: str | None = one_name("The parameter of interest.  [default: the measurement's]")
    clip: bool = option(False, "Hold each sample's yield at zero or above, as ROOT does.")
    symmetrise: bool = option(False, "Mirror the larger variation of each systematic.")
    fix: Names | Mapping[str, float | None] = many_names(
        "Hold a parameter, or a datacard's group, at its nominal or this value.", "NAME[=VALUE]"
    )
    stat_only: bool = option(False, "Hold every parameter that has a constraint.")
    drop_channel: Names = many_names("Leave a channel out.")

    def __post_init__(self) -> None:
        # Plain tuples can be read again, sent to workers and digested.
        object.__setattr__(self, "fix", _fixes(self.fix))
        for name in ("drop_channel", "blind"):
            object.__setattr__(self, name, as_names(name, getattr(self, name)))

    def fixed(self) -> tuple[str, ...]:
        return _fixes(self.fix)

    def dropped(self) -> tuple[str, ...]:
        return as_names("drop_channel", self.drop_channel)


@dataclass(frozen=True, kw_only=True)
class _Choices:
    region: str | None = one_name("The region of an archive; a name or a glob.")
    signal: str | None = one_name("The signal of an archive or patchset; a name or a glob.")
    yields: Any = option(
        None,
        "Put this signal on a background-only model. Y+-E gives a bin an independent error. "
        "Repeatable; or a CSV or JSON file.",
        "CHANNEL=Y,Y",
        collect=lambda texts: texts or None,
    )
    signal_uncertainty: Any = option(
        None,
        "A relative uncertainty on all of --yields, as 0.2 or 20%. With NAME= it shares that "
        "parameter with the background. Repeatable.",
        "[NAME=]REL",
        collect=lambda texts: texts or None,
    )


@dataclass(frozen=True, kw_only=True)
class _Source:
    source: FileName | Mapping[str, Any] = field(kw_only=False)
    patch: Any = option(
        (),
        "A JSON patch or a patchset. Repeat it to apply several, in order.",
        "FILE",
        names=("-p", "--patch"),
        collect=tuple,
    )


@dataclass(frozen=True, kw_only=True)
class SourceOptions(FormatOptions, ModelOptions, _Choices, _Source):
    """The options of every command that takes a SOURCE."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (origin := origin_of(self.source)) and origin.clip:  # a workspace that `load` returned
            object.__setattr__(self, "clip", True)


@dataclass(frozen=True, kw_only=True)
class LoadOptions(SourceOptions):
    # A workspace with zeros for its counts would pass for real data wherever it went next.
    blind: Names = field(default=None, init=False)
    expected: Expected = field(default="aposteriori", init=False)


@dataclass(frozen=True, kw_only=True)
class InspectOptions(SourceOptions):
    blind: Names = many_names("Do not look at this channel's counts.", "CHANNEL")


def by_source(what: str, metavar: str = "NAME", *names: str) -> Any:
    text = f"{what}: once for all sources, or once for each, with '' for none."
    return option(None, text, metavar, names=names, collect=lambda texts: texts or None)


@dataclass(frozen=True, kw_only=True)
class CombineOptions(FormatOptions, ModelOptions, _Choices):
    """The choices are made in each source, and the edits on the joined workspace."""

    region: Any = by_source("The region of an archive")
    signal: Any = by_source("The signal of an archive or patchset")
    measurement: Any = by_source("The measurement")
    poi: Any = by_source("The parameter of interest")
    patch: Any = by_source("A JSON patch or a patchset", "FILE", "-p", "--patch")
    events: Any = by_source("The events of an alea model", "CSV")
    separate: Names = many_names("Give each source its own copy of this parameter.")
    labels: Sequence[str | None] | None = None
    blind: Names = field(default=None, init=False)
    expected: Expected = field(default="aposteriori", init=False)
    # pyhf's JSON cannot record it.
    clip: bool = field(default=False, init=False)


@dataclass(frozen=True, kw_only=True)
class ExecutionOptions(Options):
    """The options that say where and how fast work is done. They never change its result."""

    toy_file: FileName | None = option(
        None, "Save toys here as they finish, and reuse those that it holds.", "FILE"
    )
    jobs: int | None = option(None, "Cores to use.  [default: all usable]", names=("-j", "--jobs"))
    executor: Any = None


@dataclass(frozen=True, kw_only=True)
class LimitOptions(ExecutionOptions, Settings):
    """The statistical options as the caller gave them. `settings()` checks and completes them."""

    # `Settings` always has a value for these two, but a caller may leave them open.
    power: Power | None = option(  # type: ignore[assignment]
        None,
        "Source of the power, mu_min and the unconstrained bands.  "
        "[default: asimov, or toys with --calculator toys]",
    )
    power_ranges: Mapping[str, tuple[float, float]] | None = option(  # type: ignore[assignment]
        None,
        "Take the lowest power over this range of a nuisance parameter. Repeatable.",
        "NAME=LOW:HIGH",
        names=("--power-range",),
        collect=_ranges,
    )
    blind: Names = many_names(  # type: ignore[assignment]
        "Hide this channel's counts, and fit the background to the others.", "CHANNEL"
    )

    def chosen(self) -> dict[str, str]:
        """The options that the caller has chosen, with their spellings.

        A call that repeats all of a result's settings has not chosen the defaults among them.
        """
        keywords = {item.name for item in fields(self) if item.init}
        if self.given.keys() >= _ALWAYS_RECORDED & keywords:
            defaults = vars(Settings())
            return {
                name: spelling
                for name, spelling in self.given.items()
                if name not in defaults
                or getattr(self, name) != defaults[name]
                or (name == "toys" and self.calculator == "auto" and self.precision is None)
            }
        return dict(self.given)

    def settings(self) -> Settings:
        chosen = self.chosen()
        return settings_from({name: value for name, value in vars(self).items() if name in chosen})


@dataclass(frozen=True, kw_only=True)
class IntervalOptions(LimitOptions):
    test_stat: Statistic = field(default="qtilde", init=False)


@dataclass(frozen=True, kw_only=True)
class FitOptions(LimitOptions):
    impacts: bool = option(False, "Rank the parameters by how they move the fit and the limit.")
    mu: float | None = option(None, "Hold mu at this value. 0 is the background-only fit.", "MU")
    breakdown: bool = option(False, "Split the error of mu into its statistical and other parts.")
    groups: Mapping[str, Names] | None = option(
        None,
        "A group of parameters for --breakdown. Repeatable.",
        "NAME=GLOB,GLOB",
        names=("--group",),
        collect=_groups,
    )
    cl: float = option(Settings.cl, "Confidence level of the expected limit, for --impacts.")
    calculator: Literal["asymptotic", "toys", "auto"] = option(
        "asymptotic",
        "Source of p0 and the goodness of fit. auto takes the formulae if toys confirm them.",
    )
    test_stat: Literal["qtilde", "q"] = option(
        "qtilde", "qtilde holds the best fit at mu >= 0, q lets it go negative."
    )
    min_power: float = field(default=Settings.min_power, init=False)
    power: None = field(default=None, init=False)
    power_ranges: None = field(default=None, init=False)
    mid_p: bool = field(default=False, init=False)
    check: None = field(default=None, init=False)
    precision: None = field(default=None, init=False)
    ensemble: None = field(default=None, init=False)
    budgeted: None = field(default=None, init=False)
    discovery_threshold: None = field(default=None, init=False)

    def settings(self) -> Settings:
        # "auto" fills these in for limits.
        return replace(super().settings(), precision=None, budgeted=None)


@dataclass(frozen=True, kw_only=True)
class CoverageOptions(LimitOptions):
    blind: Names = field(default=None, init=False)
    inject: float | None = field(default=None, init=False)
    mu: float | Iterable[float] | None = option(
        None,
        "True values of mu, with commas between or repeated.  [default: 0 to past the limits]",
        "VALUES",
        collect=_numbers,
    )
    inner_toys: int = option(
        DEFAULT_INNER_TOYS, "Toys for each toy's own limit, with --power toys or --calculator toys."
    )


@dataclass(frozen=True, kw_only=True)
class GridOptions(LimitOptions, SourceOptions):
    toy_file: FileName | None = option(None, "A folder, which gets one toy file a point.", "FOLDER")
    labels: str | Sequence[str] | None = option(
        None, "Names for the coordinates of the signals.", "A,B"
    )
    units: str | Sequence[str] | Mapping[str, str] | None = option(
        None, "The unit of all the coordinates, such as GeV, or one for each.", "A,B"
    )
    interval: bool = option(False, "Set Feldman-Cousins intervals.")
    cross_sections: FileName | Mapping[str, float | Sequence[float | str]] | None = option(
        None,
        "Cross sections at mu = 1: a column cross_section, and name or some of the labels.",
        "CSV",
    )
    reference_cross_section: float | None = option(
        None, "In their place: the one cross section that mu = 1 stands for. It is no theory.", "X"
    )
    cross_section_unit: str = option("pb", "Their unit, such as fb or cm^2.", "UNIT")
    checkpoint: FileName | None = option(
        None,
        "Keep finished points here.  [default: beside the first output, until that is written]",
        "FILE",
    )


@dataclass(frozen=True, kw_only=True)
class ExportOptions(Options):
    result: Any = field(kw_only=False)
    labels: str | Sequence[str] | None = option(None, "New names for a grid's coordinates.", "A,B")
    units: str | Sequence[str] | Mapping[str, str] | None = option(
        None, "The unit of all the coordinates, such as GeV, or one for each.", "A,B"
    )
    cross_sections: FileName | Mapping[str, float | Sequence[float | str]] | None = option(
        None, "Cross sections at mu = 1 for a grid, as for `pclimits grid`.", "CSV"
    )
    reference_cross_section: float | None = option(
        None, "In their place: the one cross section that mu = 1 stands for.", "X"
    )
    cross_section_unit: str | None = option(None, "Their unit.  [default: pb]", "UNIT")

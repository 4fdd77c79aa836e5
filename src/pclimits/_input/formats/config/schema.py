"""A config, checked and typed. docs/config.md describes every key."""

from dataclasses import dataclass, field
from typing import Any

from pclimits._input.formats.config.binning import BINNING_KEYS, Binning, read_binning
from pclimits._input.formats.config.source import SOURCE_KEYS, Source, read_source
from pclimits._input.formats.config.table import Table, is_number

_STAT = ("shared", "separate", "poisson", "none")
_PARAMETER_KEYS = ("init", "bounds", "fixed")
_MODIFIER_KEYS = {
    "normfactor": (),
    "shapefactor": (),
    "lumi": ("relative",),
    "normsys": ("up", "down", "optional"),
    "histosys": ("up", "down", "optional", "normalisation"),
    "shapesys": ("relative", "absolute", "constraint"),
}
# A variation is a histogram, a factor on the nominal one, "mirror" or "nominal".
Side = Source | float | str


@dataclass(frozen=True)
class ChannelSpec:
    name: str
    source: Source
    binning: Binning


@dataclass(frozen=True)
class SampleSpec:
    place: str
    name: str
    source: Source
    channels: tuple[str, ...] = ()
    stat: str = "none"
    values: tuple[float | str, ...] = ()


@dataclass(frozen=True)
class ModifierSpec:
    """One modifier, as a config describes it.

    `sides` is (up, down), or the one histogram of a shapesys. `settings` are pyhf's.
    """

    place: str
    name: str
    kind: str
    samples: tuple[str, ...]
    channels: tuple[str, ...]
    excluded: tuple[str, ...]
    sides: tuple[Side, ...] = ()
    sizes: tuple[float, ...] = ()
    absolute: bool = False
    gaussian: bool = False
    optional: bool = False
    normalisation: str = "keep"
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    measurement: str
    poi: str
    poi_settings: dict[str, Any]
    channels: list[ChannelSpec]
    data: SampleSpec | None
    backgrounds: list[SampleSpec]
    signals: list[SampleSpec]
    modifiers: list[ModifierSpec]
    labels: tuple[str, ...]


def read_schema(content: Any, name: str) -> Config:
    top = Table(content, name)
    if "observations" in top and "measurements" in top:
        raise top.refusal("this is a pyhf workspace, not a config. Save it as JSON, named .json.")
    lists = ("channels", "backgrounds", "signals", "modifiers")
    top.allow(
        SOURCE_KEYS, BINNING_KEYS, lists, ("data", "asimov", "measurement", "poi", "stat", "labels")
    )
    source = read_source(top).within(Source(histograms=("{sample}",)))
    binning = read_binning(top, Binning(name))
    stat = top.choice("stat", _STAT, "shared")
    channels = [_channel(table, source, binning) for table in top.tables("channels")]
    if len({channel.name for channel in channels}) < len(channels):
        raise top.refusal("two channels have the same name. Rename one.")
    for key in ("backgrounds", "signals"):
        if not top.tables(key):
            raise top.refusal(f"there are no {key}. Name at least one under `{key}`.")
    poi = top.table("poi", "name") if "poi" in top else Table({}, name)
    poi.allow(("name", "init", "bounds"))
    return Config(
        top.text("measurement", "measurement"),
        poi.text("name", "mu"),
        _settings(poi, (0.0, 10.0)),
        channels or [ChannelSpec("channel", source, binning)],
        _data(top),
        [_sample(table, stat, ()) for table in top.tables("backgrounds")],
        # A signal in the shared gammas would dilute the background's error by its own size.
        [
            _sample(t, "separate" if stat == "shared" else stat, ("values",))
            for t in top.tables("signals")
        ],
        [_modifier(table) for table in top.tables("modifiers")],
        top.texts("labels"),
    )


def _channel(table: Table, source: Source, binning: Binning) -> ChannelSpec:
    table.allow(("name",), SOURCE_KEYS, BINNING_KEYS)
    return ChannelSpec(
        table.text("name"), read_source(table).within(source), read_binning(table, binning)
    )


def _data(top: Table) -> SampleSpec | None:
    if top.flag("asimov") == ("data" in top):
        raise top.refusal(
            "name the observed `data`, or set `asimov` to use the expected background in their "
            "place. One of the two is needed."
        )
    if "data" not in top:
        return None
    table = top.table("data", "name")
    table.allow(("name",), SOURCE_KEYS)
    return SampleSpec(table.place, table.text("name", "data"), read_source(table))


def _sample(table: Table, stat: str, more_keys: tuple[str, ...]) -> SampleSpec:
    table.allow(("name", "channels", "stat"), SOURCE_KEYS, more_keys)
    return SampleSpec(
        table.place,
        table.text("name"),
        read_source(table),
        table.texts("channels"),
        table.choice("stat", _STAT, stat),
        tuple(table.as_number("values", v) if is_number(v) else v for v in table.texts("values")),
    )


def _settings(table: Table, bounds: tuple[float, float], init: float = 1.0) -> dict[str, Any]:
    """pyhf's settings of a parameter. `bounds` and `init` are what holds without the keys."""
    if not any(key in table for key in _PARAMETER_KEYS):
        return {}
    span = table.numbers("bounds") if "bounds" in table else bounds
    init = table.number("init", init)
    if len(span) != 2 or not span[0] <= init <= span[1] or span[0] == span[1]:
        raise table.refusal(f"`bounds` must be [low, high] and hold `init`, which is {init:g}.")
    return {
        "inits": [init],
        "bounds": [list(span)],
        **({"fixed": True} if table.flag("fixed") else {}),
    }


def _modifier(table: Table) -> ModifierSpec:
    if "type" in table and table.text("type") == "staterror":
        raise table.refusal("statistical errors are set with `stat`, at the top or on a sample.")
    kind = table.choice("type", list(_MODIFIER_KEYS))
    scope = ("name", "type", "samples", "channels", "exclude")
    table.allow(scope, _MODIFIER_KEYS[kind], () if kind == "shapesys" else _PARAMETER_KEYS)
    if kind == "lumi" and table.text("name", "lumi") != "lumi":
        raise table.refusal("pyhf names this modifier `lumi`. Leave the name out.")
    options: dict[str, Any] = {}
    if kind == "lumi":
        width = table.number("relative")
        if not 0 < width < 1:
            raise table.refusal(
                f"`relative` is {width:g}. Give a fraction, such as 0.017 for 1.7%."
            )
        basics = {"auxdata": [1.0], "sigmas": [width], "inits": [1.0], "bounds": [[0.0, 10.0]]}
        options["settings"] = basics | _settings(table, (0.0, 10.0))
    elif kind == "shapesys":
        options = _shapesys(table)
    elif kind in ("normsys", "histosys"):
        options = _variations(table)
    else:
        options["settings"] = _settings(table, (0.0, 10.0))
    return ModifierSpec(
        table.place,
        "lumi" if kind == "lumi" else table.text("name"),
        kind,
        table.texts("samples"),
        table.texts("channels"),
        table.texts("exclude"),
        **options,
    )


def _variation(table: Table, key: str) -> Source:
    inner = table.table(key, "histogram")
    inner.allow(SOURCE_KEYS, ("replace",))
    return read_source(inner, "nominal", "modifier")


def _variations(table: Table) -> dict[str, Any]:
    sides: list[Side] = []
    for key in ("up", "down"):
        if key not in table:
            raise table.refusal(
                f"`{key}` is missing. For a one-sided variation set it to `mirror` (the other "
                "side, reflected) or `nominal` (no change)."
            )
        if is_number(table.raw(key)):
            sides.append(table.number(key))
            if table.number(key) <= 0:
                raise table.refusal(f"`{key}` is a factor, such as 0.95 or 1.05. Make it positive.")
        elif isinstance(table.raw(key), str) and table.raw(key) in ("mirror", "nominal"):
            sides.append(table.text(key))
        else:
            sides.append(_variation(table, key))
    if all(isinstance(side, str) for side in sides):
        raise table.refusal("neither `up` nor `down` is a variation. Give at least one.")
    return {
        "sides": tuple(sides),
        "optional": table.flag("optional"),
        "normalisation": table.choice("normalisation", ("keep", "split", "drop"), "keep"),
        "settings": _settings(table, (-5.0, 5.0), 0.0),
    }


def _shapesys(table: Table) -> dict[str, Any]:
    if ("relative" in table) == ("absolute" in table):
        raise table.refusal("give the uncertainty as either `relative` or `absolute`.")
    key = "relative" if "relative" in table else "absolute"
    options: dict[str, Any] = {
        "absolute": key == "absolute",
        "gaussian": table.choice("constraint", ("poisson", "gaussian"), "poisson") == "gaussian",
    }
    value = table.raw(key)
    if isinstance(value, dict | str) and not is_number(value):
        return {**options, "sides": (_variation(table, key),)}
    return {**options, "sizes": table.numbers(key)}

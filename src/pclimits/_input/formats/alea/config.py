"""An alea config as checked values. Every key is honoured, known to be idle, or refused."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Floats
from pclimits._input.size_limits import BINS
from pclimits._input.sources.textfile import NUMBER
from pclimits._support.wording import choices_hint, error_prefix, repeated

RATE_SUFFIX = "_rate_multiplier"
_NULLS = (None, "null", "Null", "NULL", "~")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_CALL = re.compile(r"(?:np|numpy|stats)\.(\w+)\((.*)\)", re.DOTALL)
_SIGNATURES = {
    "linspace": ("start", "stop", "num"),
    "geomspace": ("start", "stop", "num"),
    "logspace": ("start", "stop", "num"),
    "arange": ("start", "stop", "step"),
    "uniform": ("loc", "scale"),
}
_BINNED = {"BinnedLogLikelihood": True, "UnbinnedLogLikelihood": False}
# A term gives these to all its sources.
_INHERITED = {
    "in_events_per_bin", "histogram_scale_factor", "normalise_template", "histname", "slice_args",
    "pdf_interpolation_method",
}  # fmt: skip
_KEYS = {
    "top": {"parameter_definition", "likelihood_config", "fit_strategy"},
    "parameter": {
        "nominal_value", "fittable", "ptype", "uncertainty", "relative_uncertainty", "fit_limits",
        "blueice_anchors", "parameter_interval_bounds", "fit_guess", "description",
    },
    "likelihood": {"likelihood_terms", "template_folder", "likelihood_weights"},
    "term": _INHERITED | {
        "name", "likelihood_type", "analysis_space", "livetime_parameter", "sources", "n_cores",
        "default_source_class", "source_wise_interpolation",
    },
    "source": _INHERITED | {
        "name", "parameters", "named_parameters", "template_filename", "efficiency_name", "class",
        "apply_efficiency",
    },
}  # fmt: skip


@dataclass(frozen=True)
class Parameter:
    """Whole numbers stay `int`, since they go into the names of files. `sigma` is absolute."""

    nominal: float
    kind: str | None
    fittable: bool
    sigma: float | None
    bounds: tuple[float, float]
    anchors: tuple[float, ...]


@dataclass(frozen=True)
class Source:
    """`factors` are its rate multiplier and any efficiency. `named` choose its template."""

    name: str
    factors: tuple[str, ...]
    named: tuple[str, ...]
    file: str
    histogram: str
    scale: float
    is_density: bool
    is_normalised: bool


@dataclass(frozen=True)
class Term:
    name: str
    is_binned: bool
    edges: dict[str, Floats]
    livetime: float
    sources: tuple[Source, ...]


@dataclass(frozen=True)
class Config:
    parameters: dict[str, Parameter]
    terms: tuple[Term, ...]
    folders: tuple[str, ...]


def checked_config(content: Any) -> Config:
    top = _entries(content, "top", "parameter_definition", "likelihood_config")
    parameters = {}
    for name, entry in _mapping(top["parameter_definition"], "parameter_definition").items():
        with error_prefix(f"parameter {name!r}"):
            parameters[name] = _parameter(entry)
    with error_prefix("likelihood_config"):
        given = _entries(top["likelihood_config"], "likelihood", "likelihood_terms")
        weights = _list(given.get("likelihood_weights", []), "likelihood_weights")
        if any(_number(weight, "likelihood_weights") != 1 for weight in weights):
            raise InputError("likelihood_weights other than 1 are not read. Remove them.")
    terms = []
    for number, entry in enumerate(_list(given["likelihood_terms"], "likelihood_terms"), 1):
        with error_prefix(f"term {_label(entry, number)}"):
            terms.append(_term(entry, parameters))
    if not terms or repeated([term.name for term in terms]):
        raise InputError("likelihood_terms needs one or more terms. Give each a name of its own.")
    folders = given.get("template_folder", [])
    listed = folders if isinstance(folders, list) else [folders]
    return Config(parameters, tuple(terms), tuple(_text(f, "template_folder") for f in listed))


def _parameter(content: Any) -> Parameter:
    given = _entries(content, "parameter", "nominal_value")
    nominal, kind = _number(given["nominal_value"], "nominal_value"), given.get("ptype")
    fittable = _flag(given, "fittable", default=True)
    if kind not in (None, "rate", "shape", "efficiency", "livetime", "needs_reinit"):
        raise InputError(f"the ptype {kind!r} is not read. Use rate, efficiency or shape.")
    if fittable and kind not in ("rate", "shape", "efficiency"):
        raise InputError("only a rate, efficiency or shape can be fitted. Set `fittable: false`.")
    anchors = tuple(_numbers(given.get("blueice_anchors", []), "blueice_anchors"))
    if repeated(list(map(repr, map(float, anchors)))):
        raise InputError("blueice_anchors has a value twice. Give each once.")
    ends = _list(given.get("fit_limits", [None, None]), "fit_limits")
    if len(ends) != 2:
        raise InputError("fit_limits needs two values. Write null for an end that is open.")
    low, high = (
        side if end in (*_NULLS, ".inf", "-.inf") else _number(end, "fit_limits")
        for end, side in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if kind == "shape" and fittable and anchors:
        low, high = max(low, min(anchors)), min(high, max(anchors))
    elif kind in ("rate", "efficiency"):
        low = max(low, 0)
    sigma, stated = None, given.get("uncertainty")
    if isinstance(stated, str) and stated.startswith("stats."):
        start, length = {
            "loc": 0,
            "scale": 1,
            **_call(stated, "uncertainty", {"uniform"})[1],
        }.values()
        low, high = max(low, start), min(high, start + length)
    elif stated is not None and fittable:
        sigma = _number(stated, "uncertainty")
        sigma *= nominal if _flag(given, "relative_uncertainty", default=False) else 1
        if sigma <= 0:
            raise InputError(f"its uncertainty comes to {sigma:g}. Make it positive, or null.")
    if fittable and not low <= nominal <= high:
        raise InputError(
            f"nominal_value is {nominal:g}, outside {low:g} to {high:g}, which its fit_limits and "
            "anchors allow. Correct one of them."
        )
    return Parameter(nominal, kind, fittable, sigma, (low, high), tuple(sorted(anchors)))


def _term(content: Any, parameters: dict[str, Parameter]) -> Term:
    needed = "name", "likelihood_type", "analysis_space", "livetime_parameter", "sources"
    given = _entries(content, "term", *needed)
    kind = _text(given["likelihood_type"], "likelihood_type")
    if not kind.startswith("blueice.") or kind.rpartition(".")[2] not in _BINNED:
        raise InputError(f"the likelihood_type {kind!r} is not read. Use {' or '.join(_BINNED)}.")
    edges = {}
    for axis in _list(given["analysis_space"], "analysis_space"):
        for name, stated in _mapping(axis, "each entry of analysis_space").items():
            edges[name] = np.array(_numbers(stated, f"the edges of {name!r}"), dtype=float)
            if edges[name].size < 2 or (np.diff(edges[name]) <= 0).any():
                raise InputError(f"the edges of {name!r} must be two or more, and rise.")
    if not edges:
        raise InputError("analysis_space is empty. List each observable with its edges.")
    BINS.check(math.prod(axis.size - 1 for axis in edges.values()))
    livetime = parameters[_known(given["livetime_parameter"], parameters)]
    if livetime.fittable or livetime.nominal <= 0:
        raise InputError("its livetime_parameter must be positive, with `fittable: false`.")
    inherited = {key: value for key, value in given.items() if key in _INHERITED}
    if "default_source_class" in given:
        inherited["class"] = given["default_source_class"]
    sources = []
    for number, entry in enumerate(_list(given["sources"], "sources"), 1):
        with error_prefix(f"source {_label(entry, number)}"):
            sources.append(_source(inherited | _mapping(entry, "a source"), parameters))
    if not sources or repeated([source.name for source in sources]):
        raise InputError("it needs one or more sources. Give each a name of its own.")
    is_binned = _BINNED[kind.rpartition(".")[2]]
    return Term(_text(given["name"], "name"), is_binned, edges, livetime.nominal, tuple(sources))


def _source(content: Any, parameters: dict[str, Parameter]) -> Source:
    if not str(kind := content.get("class", "alea.TemplateSource")).endswith(".TemplateSource"):
        raise InputError(
            f"the source class {kind!r} is not read. Write its templates to files, and use "
            "alea.template_source.TemplateSource."
        )
    given = _entries(content, "source", "name", "parameters", "template_filename", "histname")
    if given.get("slice_args") not in (None, {}, [], [{}]):
        raise InputError("slice_args is not read. Slice the templates before you save them.")
    if given.get("pdf_interpolation_method", "piecewise") != "piecewise":
        raise InputError("pdf_interpolation_method can only be piecewise. Remove it.")
    name = _text(given["name"], "name")
    own = [_known(item, parameters) for item in _list(given["parameters"], "parameters")]
    named = [_known(n, own) for n in _list(given.get("named_parameters", []), "named_parameters")]
    factors = [item for item in own if parameters[item].kind == "rate"]
    if factors != [name + RATE_SUFFIX]:
        raise InputError(
            f"its parameters need one rate, named {name + RATE_SUFFIX!r}, and no other."
        )
    if "efficiency_name" in given:  # alea then applies it, whatever apply_efficiency says
        factors.append(_known(given["efficiency_name"], own))
        if parameters[factors[-1]].kind != "efficiency":
            raise InputError(f"its efficiency_name {factors[-1]!r} needs `ptype: efficiency`.")
    elif _flag(given, "apply_efficiency", default=False):
        raise InputError("apply_efficiency needs an efficiency_name. Add one.")
    for item in named:
        parameter = parameters[item]
        if parameter.fittable and (parameter.kind != "shape" or len(parameter.anchors) < 2):
            raise InputError(
                f"{item!r} is fitted and names its template, so it needs `ptype: shape` and two or "
                "more blueice_anchors."
            )
    return Source(
        name,
        tuple(factors),
        tuple(dict.fromkeys(named)),
        _text(given["template_filename"], "template_filename"),
        _text(given["histname"], "histname"),
        _number(given.get("histogram_scale_factor", "1"), "histogram_scale_factor"),
        not _flag(given, "in_events_per_bin", default=True),
        _flag(given, "normalise_template", default=False),
    )


def _entries(content: Any, section: str, *needed: str) -> dict[str, Any]:
    """The keys of a section that have a value."""
    given = {key: v for key, v in _mapping(content, "this").items() if v not in _NULLS}
    for key in sorted(given.keys() - _KEYS[section]):
        raise InputError(
            f"the key {key!r} is not read, and it may change the likelihood. Remove it if it does "
            f"not. {choices_hint(key, _KEYS[section])}"
        )
    for key in needed:
        if key not in given:
            raise InputError(f"{key} is missing. Add it.")
    return given


def _label(entry: Any, number: int) -> str:
    return repr(entry["name"]) if isinstance(entry, dict) and "name" in entry else str(number)


def _mapping(content: Any, what: str) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise InputError(f"{what} must be a mapping, of lines such as `key: value`.")
    return content


def _list(content: Any, what: str) -> list[Any]:
    if not isinstance(content, list):
        raise InputError(f"{what} must be a list. Put it in square brackets.")
    return content


def _text(content: Any, what: str) -> str:
    if not isinstance(content, str):
        raise InputError(f"{what} must be text. Put quotes around it.")
    return content


def _known(name: Any, names: Collection[str]) -> str:
    if _text(name, "the name of a parameter") not in names:
        raise InputError(f"{name!r} is not among the parameters. {choices_hint(name, names)}")
    return str(name)


def _flag(given: dict[str, Any], key: str, *, default: bool) -> bool:
    if (word := str(given.get(key, default)).lower()) not in _FLAGS:
        raise InputError(f"{key} is {given[key]!r}. Write true or false.")
    return _FLAGS[word]


def _number(content: Any, what: str) -> float:
    text = content.strip() if isinstance(content, str) else ""
    if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(f"{what} has {content!r}, where a finite number is needed. Write one.")
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def _numbers(content: Any, what: str) -> list[float]:
    """A list, numbers in a text, or a call such as np.linspace(0, 100, 51), which is not run."""
    if not isinstance(content, str):
        return [_number(item, what) for item in _list(content, what)]
    listed = re.fullmatch(r"(?:np|numpy)\.array\(\s*\[(.*)\]\s*\)", content.strip(), re.DOTALL)
    if listed or not content.startswith(("np.", "numpy.")):
        words = (listed[1] if listed else content).replace(",", " ").split()
        return [_number(word, what) for word in words]
    name, given = _call(content, what, _SIGNATURES.keys() - {"uniform"})
    step, count = given.get("step", 1), given.get("num", 50)
    if "stop" not in given or "start" not in given or step <= 0 or count < 1 or count % 1:
        raise InputError(f"{what}: give {name} its {', '.join(_SIGNATURES[name])}.")
    start, stop = given["start"], given["stop"]
    if name == "geomspace" and min(start, stop) <= 0:
        raise InputError(f"{what}: the ends of geomspace must be positive. Correct them.")
    BINS.check(int(min((stop - start) / step if name == "arange" else count, 1e18)) - 1)
    values = getattr(np, name)(start, stop, step if name == "arange" else int(count))
    return list(values.tolist())


def _call(text: str, what: str, functions: Collection[str]) -> tuple[str, dict[str, float]]:
    """The name of a function, and its arguments by keyword."""
    found = _CALL.fullmatch(text.strip())
    if not found or found[1] not in functions:
        raise InputError(
            f"{what} is {text!r}, which is not read. Give numbers, or one call of "
            f"{', '.join(sorted(functions))} on plain numbers."
        )
    names, given = _SIGNATURES[found[1]], {}
    for place, word in enumerate(filter(str.strip, found[2].split(","))):
        key, _, value = word.strip().rpartition("=")
        key = key.strip() or (names[place] if place < len(names) else "")
        if key not in names or key in given:
            raise InputError(f"{what}: {found[1]} takes {', '.join(names)} here, and nothing else.")
        given[key] = _number(value, what)
    return found[1], given

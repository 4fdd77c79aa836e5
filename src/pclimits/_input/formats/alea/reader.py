"""Reading an alea model: a channel for each likelihood term, and a sample for each source."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pclimits._errors import InputError, Notice
from pclimits._extensions.spec import Json, with_arguments
from pclimits._input.common.binned import Floats
from pclimits._input.common.config_text import read_config
from pclimits._input.common.notes import Notes
from pclimits._input.formats.alea.config import RATE_SUFFIX, Parameter, Source, Term, checked_config
from pclimits._input.formats.alea.events import counted, read_events
from pclimits._input.formats.alea.templates import Template, Templates
from pclimits._input.formats.conversion import Conversion, ConvertedPoint
from pclimits._input.size_limits import VARIATIONS
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions
from pclimits._origin import NO_EVENTS
from pclimits._support.wording import count, error_prefix

_USUAL_POI, _USUAL_MASS = "wimp" + RATE_SUFFIX, "wimp_mass"
_OPEN_END = 1e9  # JSON has no infinity
_OUTLIER_DENSITY = 1e-12


def read(document: Document, options: FormatOptions) -> Conversion:
    mass = options.one_mass(document.name)
    return _Model(document, options).convert(mass)


def at_masses(document: Document, options: FormatOptions) -> Iterator[ConvertedPoint]:
    model = _Model(document, options)
    for mass in options.masses():
        outcome: Conversion | InputError
        try:
            outcome = model.convert(mass)
        except InputError as error:
            outcome = error
        yield ConvertedPoint(f"mass_{mass:.15g}", document.name, outcome, mass)


class _Model:
    """A config with its events, which all masses share."""

    def __init__(self, document: Document, options: FormatOptions) -> None:
        assert document.file
        self._name, self._strict = document.name, options.strict
        content = read_config(document.file)
        with error_prefix(self._name):
            self._config = config = checked_config(content)
        folder = document.file.parent
        self._templates = Templates([*(folder / name for name in config.folders), folder])
        self._hidden = options.blinding().hidden([term.name for term in config.terms])
        self._events = None
        if options.events is not None:
            self._events = read_events(options.events, config.terms, self._hidden)

    def convert(self, mass: float | None) -> Conversion:
        notes, parameters = Notes(self._name), dict(self._config.parameters)
        if mass is not None:
            name = self._mass_parameter(notes)
            is_whole = mass % 1 == 0 and isinstance(parameters[name].nominal, int)
            parameters[name] = replace(parameters[name], nominal=int(mass) if is_whole else mass)
        poi = _poi(parameters)
        self._templates.bins_used = 0
        channels: list[Json] = []
        observations = []
        for term in self._config.terms:
            samples = []
            for source in term.sources:
                with error_prefix(f"{self._name}: term {term.name!r}, source {source.name!r}"):
                    sample, binning = self._sample(source, term, parameters)
                samples.append(sample)
            backgrounds = [s for s in samples if s["name"] + RATE_SUFFIX != poi]
            counts = self._counts(term, binning, backgrounds, notes)
            samples += (
                [] if term.is_binned else _outliers(term, binning, backgrounds, counts, notes)
            )
            channels.append({"name": term.name, "samples": samples})
            observations.append({"name": term.name, "data": counts.tolist()})
        used = {m["name"] for c in channels for s in c["samples"] for m in s["modifiers"]}
        settings = [_setting(name, own) for name, own in parameters.items() if name in used]
        workspace = {
            "channels": channels,
            "observations": observations,
            "measurements": [{"name": "alea", "config": {"poi": poi, "parameters": settings}}],
            "version": "1.0.0",
        }
        notices = notes.notices(strict=self._strict)
        if self._events is None and len(self._hidden) < len(channels):
            message = "No events are given, so there are only expected results. Add --events FILE."
            notices += (Notice(NO_EVENTS, message),)
        return Conversion(workspace, notices=notices)

    def _mass_parameter(self, notes: Notes) -> str:
        named = {n for term in self._config.terms for source in term.sources for n in source.named}
        unfitted = {name for name in named if not self._config.parameters[name].fittable}
        found = unfitted & {_USUAL_MASS} or {name for name in unfitted if "mass" in name.lower()}
        if len(found) != 1:
            raise notes.refusal(
                "--mass needs one unfitted parameter, with 'mass' in its name, among the "
                "named_parameters of the sources. Leave it out, and set nominal_value instead."
            )
        return found.pop()

    def _sample(
        self, source: Source, term: Term, parameters: dict[str, Parameter]
    ) -> tuple[Json, Template]:
        """The sample, and one of its templates."""
        values = {name: parameters[name].nominal for name in source.named}
        axes = {n: parameters[n].anchors for n in source.named if _is_morphed(parameters[n])}
        VARIATIONS.check(math.prod(map(len, axes.values())))
        found = [
            self._templates.of(source, term, values | dict(zip(axes, point, strict=True)))
            for point in itertools.product(*axes.values())
        ]
        contents = np.array([template.contents for template in found])
        factors = [{"name": name, "type": "normfactor", "data": None} for name in source.factors]
        sample: Json = {
            "name": source.name,
            "data": _between_anchors(contents, axes, values).tolist(),
            "modifiers": factors + with_arguments(axes),
        }
        if axes:
            listed = [{"argument": name, "values": list(own)} for name, own in axes.items()]
            sample["anchors"] = {"axes": listed, "templates": contents.tolist()}
        return sample, found[0]

    def _counts(
        self, term: Term, binning: Template, backgrounds: list[Json], notes: Notes
    ) -> Floats:
        nothing = np.zeros(binning.contents.size)
        if term.name in self._hidden:
            return nothing
        if self._events is None:
            return np.asarray(sum((np.array(sample["data"]) for sample in backgrounds), nothing))
        events = self._events[term.name]
        edges = list(term.edges.values()) if term.is_binned else binning.edges
        counts, outside = counted(events, edges, is_binned=term.is_binned)
        if outside:
            fate = "are left out" if term.is_binned else "count in the nearest bin"
            notes.noted(
                f"Events lie outside the analysis_space. As in alea, they {fate}. Check their "
                "units, and the order of the columns.",
                f"{count(outside, 'event')} of {len(events)} in {term.name!r}",
            )
        if not len(events):
            notes.noted("A term has no events, and counts as having seen none.", repr(term.name))
        return counts


def _poi(parameters: dict[str, Parameter]) -> str:
    """A config does not name it. Empty if the user has to."""
    free = [n for n, p in parameters.items() if p.kind == "rate" and p.fittable and not p.sigma]
    return _USUAL_POI if _USUAL_POI in parameters else free[0] if len(free) == 1 else ""


def _is_morphed(parameter: Parameter) -> bool:
    anchors, value = parameter.anchors, parameter.nominal
    return parameter.fittable or bool(
        anchors and anchors[0] < value < anchors[-1] and value not in anchors
    )


def _between_anchors(
    templates: Floats, axes: dict[str, tuple[float, ...]], values: dict[str, float]
) -> Floats:
    """The total and the shape are each interpolated multilinearly, and then multiplied."""
    weights = np.ones(1)
    for name, anchors in axes.items():
        own = [np.interp(values[name], anchors, row) for row in np.eye(len(anchors))]
        weights = np.outer(weights, own).ravel()
    totals = templates.sum(axis=1)
    return np.asarray(weights @ totals * (weights / np.where(totals > 0, totals, 1)) @ templates)


def _outliers(
    term: Term, binning: Template, backgrounds: list[Json], counts: Floats, notes: Notes
) -> list[Json]:
    """The sample, if any is needed, that gives alea's density to events that nothing explains."""
    least = np.zeros(counts.size)
    for sample in backgrounds:
        least += np.min(sample.get("anchors", {}).get("templates", [sample["data"]]), axis=0)
    unexplained = (counts >= 1) & (least == 0)
    if not unexplained.any():
        return []
    notes.noted(
        "Events lie where the backgrounds can be zero. As in alea, they then get a density of "
        f"{_OUTLIER_DENSITY:g}, so they favour strongly whatever is expected there.",
        f"{count(int(counts[unexplained].sum()), 'event')} in {term.name!r}",
    )
    yields = _OUTLIER_DENSITY * binning.volumes * unexplained
    return [{"name": "(outliers)", "data": yields.tolist(), "modifiers": []}]


def _setting(name: str, parameter: Parameter) -> Json:
    start, (low, high) = (
        parameter.nominal,
        np.clip(parameter.bounds, -_OPEN_END, _OPEN_END).tolist(),
    )
    setting = {"name": name, "inits": [start], "bounds": [[min(low, start), max(high, start)]]}
    if parameter.sigma:
        return setting | {"constraint": "gaussian", "auxdata": [start], "sigmas": [parameter.sigma]}
    return setting if parameter.fittable else setting | {"fixed": True}

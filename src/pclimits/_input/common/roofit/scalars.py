"""Modifiers with one parameter: normfactor, lumi, normsys and histosys, and a sample's formulas."""

from collections import defaultdict

import numpy as np

from pclimits._extensions.functions import lowest_shift, shift
from pclimits._extensions.spec import ARGUMENT, PIECEWISE, Formula, Interpolation, Json, labels_in
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.draft import Draft, Link
from pclimits._input.common.roofit.functions import formulas_of
from pclimits._input.common.roofit.model import (
    ALPHA_RANGE,
    EXPONENTIAL,
    LINEAR,
    POLYNOMIAL,
    QUADRATIC,
    Factor,
    Model,
    Overall,
    Sample,
    Shape,
    Variable,
)

# pyhf takes the logarithm of a normsys factor.
_ALMOST_ZERO = 1e-9
_OF_SHAPES = {LINEAR: PIECEWISE, QUADRATIC: Interpolation("quadratic"), POLYNOMIAL: Interpolation()}


def write_scalars(model: Model, draft: Draft, notes: Notes) -> dict[str, str]:
    """Add the modifiers to `draft`, and return pyhf's name for each variable."""
    uses: dict[str, set[type]] = defaultdict(set)
    written = []
    systematic = {
        term.variable
        for channel in model.channels
        for sample in channel.samples
        for term in sample.terms
        if isinstance(term, Overall | Shape)
    }
    for channel in model.channels:
        for sample in channel.samples:
            terms, formulas = formulas_of(sample, channel.name, model, systematic, notes)
            written.append((channel.name, sample, terms, formulas))
            for term in terms:
                uses[term.variable].add(type(term))
            for label in (label for formula in formulas for label in labels_in(formula)):
                uses[label].add(list)
    names = {}
    # Factors choose first, so that the parameter of interest keeps its name.
    for name in sorted(uses, key=lambda name: Factor not in uses[name]):
        names[name] = _declare(name, model.variables[name], uses[name], draft)
    for channel_name, sample, terms, formulas in written:
        writer = _SampleWriter(channel_name, sample, model, draft, notes)
        writer.write(terms, formulas, names)
    return names


def _declare(root_name: str, variable: Variable, uses: set[type], draft: Draft) -> str:
    """Give a variable its name and its settings."""
    constraint, is_pull = variable.constraint, not uses.isdisjoint((Overall, Shape))
    is_gaussian = constraint is not None and constraint.kind == "gaussian"
    # pyhf has one constrained factor of its own, and plain JSON is kept wherever it is exact.
    if (
        uses == {Factor}
        and is_gaussian
        and "lumi" not in draft.parameters
        and (not variable.constant or root_name == "Lumi")
    ):
        name = "lumi"
    elif Factor in uses:
        name = draft.claim(root_name)
    else:
        name = draft.claim(root_name.removeprefix("alpha_") or root_name, root_name)
    draft.links.append(Link(root_name, name))
    if (
        not is_pull
        or (variable.value, variable.low, variable.high) != (0, *ALPHA_RANGE)
        or variable.constant
    ):
        draft.configure(name, inits=[variable.value], bounds=[[variable.low, variable.high]])
    if variable.constant:
        draft.configure(name, fixed=True)
    if constraint is None or (variable.constant and name != "lumi" and not is_pull):
        if is_pull and not variable.constant:
            draft.configure(name, constraint="none")
    elif name == "lumi":
        draft.configure(name, auxdata=[constraint.centre], sigmas=[constraint.width])
    elif is_pull and is_gaussian and (constraint.width == 1 or variable.constant):
        if constraint.centre != 0:
            draft.configure(name, auxdata=[constraint.centre])
    else:
        draft.constrain(name, constraint.kind, [constraint.centre], [constraint.width])
    return name


class _SampleWriter:
    def __init__(self, channel: str, sample: Sample, model: Model, draft: Draft, notes: Notes):
        self._sample, self._model, self._draft, self._notes = sample, model, draft, notes
        self._place = f"sample {sample.name!r} of channel {channel!r}"
        self._json = draft.sample(channel, sample.name)

    def write(
        self, terms: list[Factor | Overall | Shape], formulas: list[Formula], names: dict[str, str]
    ) -> None:
        shapes = self._sample.shapes
        if shapes and all(shape.code == EXPONENTIAL for shape in shapes):
            self._json["logarithmic"] = True
        for term in terms:
            name = names[term.variable]
            modifier = {
                "name": name,
                "type": "lumi" if name == "lumi" else "normfactor",
                "data": None,
            }
            if isinstance(term, Overall):
                modifier |= self._normsys(term)
            elif isinstance(term, Shape):
                modifier |= self._histosys(term)
            self._json["modifiers"].append(modifier)
        if formulas:
            self._json["formulas"] = formulas
        for label in dict.fromkeys(label for formula in formulas for label in labels_in(formula)):
            self._json["modifiers"].append({"name": names[label], "type": ARGUMENT, "data": label})
        if shapes and "logarithmic" not in self._json and self._lowest().min() < 0:
            self._json["floor"] = 0.0  # as ROOT holds a sample with shapes at zero

    def _lowest(self) -> np.ndarray:
        nominal = lowest = self._sample.nominal
        for shape in self._sample.shapes:
            variable = self._model.variables[shape.variable]
            bounds = [variable.value] * 2 if variable.constant else [variable.low, variable.high]
            curve = _OF_SHAPES.get(shape.code, Interpolation())
            lowest = lowest + lowest_shift(curve, shape.low - nominal, shape.high - nominal, bounds)
        return lowest

    def _normsys(self, term: Overall) -> Json:
        place = f"OverallSys {term.name!r} on {self._place}"
        if min(term.low, term.high) < 0:
            raise self._notes.refusal(
                f"{place} has Low = {term.low:g} and High = {term.high:g}. Both are factors: make "
                "them positive."
            )
        if 0 in (term.low, term.high):
            self._draft.inexact.add(term.variable)
            self._notes.approximated(
                f"A factor of 0 became {_ALMOST_ZERO:g}, since pyhf takes its logarithm. As in "
                "ROOT, the sample all but vanishes at a pull of 1σ and stays so beyond.",
                place,
            )
        data = {"lo": term.low or _ALMOST_ZERO, "hi": term.high or _ALMOST_ZERO}
        stated = {"interpolation": {"width": 0.0}} if term.code == EXPONENTIAL else {}
        return {"type": "normsys", "data": data, **stated}

    def _histosys(self, term: Shape) -> Json:
        nominal, data = (
            self._sample.nominal,
            {"lo_data": term.low.tolist(), "hi_data": term.high.tolist()},
        )
        curve = PIECEWISE if "logarithmic" in self._json else _OF_SHAPES.get(term.code)
        if curve is None:
            self._draft.inexact.add(term.variable)
            self._note_multiplied(term)
        # All the additive curves are one straight line if the variations mirror each other.
        is_straight = "logarithmic" not in self._json and np.allclose(
            term.low + term.high, 2 * nominal, rtol=1e-9, atol=0
        )
        stated = (
            {}
            if curve in (None, Interpolation()) or is_straight
            else {"interpolation": dict(zip(Interpolation._fields, curve or (), strict=True))}
        )
        return {"type": "histosys", "data": data, **stated}

    def _note_multiplied(self, term: Shape) -> None:
        nominal, pulls = self._sample.nominal, np.array([-2.0, 2.0])
        added = nominal + shift(Interpolation(), term.low - nominal, term.high - nominal, pulls)
        squared = np.divide(
            np.array([term.low, term.high]) ** 2, nominal, out=added.copy(), where=nominal > 0
        )
        share = np.abs(added - squared).sum(axis=1).max() / max(np.abs(nominal).sum(), _ALMOST_ZERO)
        self._notes.approximated(
            f"The histosys interpolation code {term.code} multiplies, and became the default one, "
            "which adds. With one pull of 0 or ±1σ the yields agree. The sizes are how far adding "
            "and multiplying a variation differ at 2σ.",
            f"{term.name!r} on {self._place}, by {100 * share:.2g}% of its yield",
        )

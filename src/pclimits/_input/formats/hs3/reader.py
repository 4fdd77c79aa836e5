"""Choosing the analysis of an HS3 document, and putting its channels together."""

import re
from collections.abc import Iterable
from typing import Any

from pclimits._input.formats.conversion import Conversion, merge_measurements
from pclimits._input.formats.hs3.channel import ChannelReader
from pclimits._input.formats.hs3.data import read_axes, read_counts
from pclimits._input.formats.hs3.node import Node
from pclimits._input.formats.hs3.variables import Variables
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS
from pclimits._input.toolkit.notes import Notes
from pclimits._input.toolkit.roofit.model import Channel, Model, Variable
from pclimits._input.toolkit.roofit.translate import translate
from pclimits._options import FormatOptions
from pclimits._support.suggest import choices_hint


def read_hs3(
    content: Any, name: str, options: FormatOptions, lost: Iterable[str] = ()
) -> Conversion:
    """`lost` lists what the export of a RooWorkspace is known to have changed."""
    document = Node(content, name)
    if not document.get("analyses", []).items():
        raise document.refusal(
            "this HS3 file has no analysis, so its data and POI are unknown. Export a workspace "
            "that holds a ModelConfig and a dataset."
        )
    analyses = document["analyses"].by_name()
    # ROOT writes one analysis for each dataset. HistFactory calls the observed one obsData.
    real = [key for key in analyses if "asimov" not in key.lower()]
    chosen = [key for key in real if key.endswith("obsData")] or real or list(analyses)

    def convert(key: str) -> Conversion:
        notes = Notes(name)
        for message in lost:
            notes.approximated(message)
        if not real:
            notes.approximated(
                "There are only Asimov data. They became the observations, so observed limits "
                "mean nothing. Use --expected apriori."
            )
        for other in real:
            if other not in chosen:
                notes.approximated(
                    "A workspace holds one dataset, so only obsData was kept.", repr(other)
                )
        workspace = translate(
            _model(document, analyses[key], notes), notes, auxiliary=options.auxiliary_channels
        )
        return Conversion(workspace, notices=notes.notices(strict=options.strict))

    return merge_measurements(chosen, convert)


def _look_up(sections: dict[str, dict[str, Node]], section: str, reference: Node) -> Node:
    members = sections[section]
    if reference.text() not in members:
        hint = choices_hint(reference.text(), members)
        raise reference.refusal(f"{reference.text()!r} is not among the {section}. {hint}")
    return members[reference.text()]


def _model(document: Node, analysis: Node, notes: Notes) -> Model:
    if "prior" in analysis:
        raise analysis.refusal("a prior has no place in a frequentist limit. Remove it.")
    sections = {key: document[key].by_name() for key in ("likelihoods", "distributions", "data")}
    likelihood = _look_up(sections, "likelihoods", analysis["likelihood"])
    variables = Variables(document, analysis)
    functions = document.get("functions", []).by_name()
    pois = analysis.get("parameters_of_interest", []).texts()
    model = Model(analysis["name"].text(), pois, variables=variables.made)
    references = likelihood["distributions"].items(), likelihood["data"].items()
    if len(references[0]) != len(references[1]) or not references[0]:
        raise likelihood.refusal("each distribution needs one dataset. Export the file again.")
    cells = 0
    for pdf, data in zip(*references, strict=True):
        distribution = _look_up(sections, "distributions", pdf)
        if distribution["type"].text() != "histfactory_dist":
            raise distribution.refusal(
                f"this is a {distribution['type'].text()}, and only HistFactory models "
                "(histfactory_dist) can be converted. Convert the HistFactory XML, if there is one."
            )
        name = pdf.text().removeprefix("model_") or pdf.text()
        axes = read_axes(distribution)
        counts = read_counts(_look_up(sections, "data", data), axes)
        ALL_HISTOGRAM_BINS.check(cells := cells + counts.size, f"{notes.name}: {pdf.text()!r}")
        shape = tuple(len(axis) for axis in axes.values())
        reader = ChannelReader(name, shape, variables, set(functions), notes)
        model.channels.append(Channel(name, reader.samples(distribution), counts))
    for extra in likelihood.get("aux_distributions", []).items():
        if extra.text() not in variables.used_constraints:
            raise extra.refusal(
                f"the extra constraint {extra.text()!r} belongs to no modifier, and pyhf has no "
                "place for it. Express it as a systematic."
            )
    model.formulas = {name: _formula(function) for name, function in functions.items()}
    words = set(re.findall(r"[\w.]+", " ".join(model.formulas.values())))
    for name in variables.names():
        if name in words:
            variables.make(name, Variable(1.0, -3.0, 5.0), unbounded=True)
    return model


def _formula(function: Node) -> str:
    kind = function["type"].text()
    if kind in ("product", "sum"):
        sign, key = ("*", "factors") if kind == "product" else ("+", "summands")
        parts = function[key].items()
        return sign.join(
            p.value if isinstance(p.value, str) else f"({p.number()!r})" for p in parts
        )
    if kind in ("generic_function", "generic"):
        return function["expression"].text()
    # Refused as a formula, but only if a sample uses it.
    return f"{kind}()"

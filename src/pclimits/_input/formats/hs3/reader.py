"""Reading HS3, the HEP Statistics Serialization Standard: one model for each analysis."""

import math
from typing import Any

import numpy as np

from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.model import Channel, Constraint, Model
from pclimits._input.common.roofit.translate import note_datasets, observed_datasets, translate
from pclimits._input.formats.conversion import Conversion, merge_measurements
from pclimits._input.formats.hs3.channel import ChannelReader
from pclimits._input.formats.hs3.constraints import Constraints
from pclimits._input.formats.hs3.data import read_axes, read_counts
from pclimits._input.formats.hs3.functions import read_functions
from pclimits._input.formats.hs3.modifiers import Context
from pclimits._input.formats.hs3.node import Dialect, Node, read_dialect
from pclimits._input.formats.hs3.terms import read_terms
from pclimits._input.formats.hs3.variables import Variables
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS
from pclimits._input.sources import jsonfile
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions
from pclimits._settings import Blinding

_SECTIONS = (
    "metadata", "analyses", "likelihoods", "distributions", "functions", "data", "domains",
    "parameter_points", "misc",
)  # fmt: skip
_POI_KEYS = ("parameters_of_interest", "parameter_of_interest")


def read(document: Document, options: FormatOptions) -> Conversion:

    return read_hs3(jsonfile.parse(document.utf8, document.name), document.name, options)


def read_hs3(content: Any, name: str, options: FormatOptions) -> Conversion:
    document = Node(content, name)
    dialect = read_dialect(document)
    document.allow(*_SECTIONS)
    if not document.get("analyses", []).items():
        raise document.refusal(
            "this HS3 file has no analysis, so its data and POI are unknown. Export a workspace "
            "that holds a ModelConfig and a dataset."
        )
    # ROOT writes one analysis for each dataset.
    analyses = document["analyses"].by_name()

    def convert(key: str) -> Conversion:
        notes = Notes(name)
        note_datasets(analyses, notes)
        model = _model(document, analyses[key], dialect, notes, options.blinding())
        workspace, _ = translate(model, notes)
        if dialect.is_old_root:
            notes.noted(
                "This version of ROOT exports three things wrongly, and leaves no trace: a "
                "NormFactor that is on a sample twice, a moved nom_gamma_*, and a HistoSys with "
                "another interpolation than the default. If your model has any, give pclimits "
                "the ROOT file, which it checks against ROOT."
            )
        return Conversion(workspace, notices=notes.notices(strict=options.strict))

    return merge_measurements(observed_datasets(analyses), convert)


def _model(
    document: Node, analysis: Node, dialect: Dialect, notes: Notes, blinding: Blinding
) -> Model:
    if "prior" in analysis:
        raise analysis.refusal("a prior has no place in a frequentist limit. Remove it.")
    terms = read_terms(document, analysis)
    analysis.allow(
        "name", "likelihood", "domain", "domains", "init", "aux_likelihood_terms", *_POI_KEYS
    )
    variables = Variables(document, analysis)
    constraints = Constraints(document, terms, variables)
    functions = document.get("functions", []).by_name()
    context = Context(dialect, variables, constraints, functions, notes)
    pois = [poi.text() for key in _POI_KEYS for poi in analysis.one_or_more(key)]
    model = Model(analysis["name"].text(), pois, variables=variables.made)
    for poi in pois[:1]:
        constraints.refuse_any_on(poi)
    cells = 0
    unconstrained: dict[str, str] = {}
    titles = [pdf["name"].text() for pdf, _ in terms.channels]
    names = [title.removeprefix("model_") or title for title in titles]
    hidden = blinding.hidden(names)
    for title, name, (pdf, data) in zip(titles, names, terms.channels, strict=True):
        axes = read_axes(pdf)
        if name in hidden:
            counts = np.zeros(math.prod(map(len, axes.values())))
        else:
            counts = read_counts(data, axes, notes)
        ALL_HISTOGRAM_BINS.check(cells := cells + counts.size, f"{notes.name}: {title!r}")
        reader = ChannelReader(pdf, name, tuple(len(axis) for axis in axes.values()), context)
        model.channels.append(Channel(name, reader.samples(), counts))
        unconstrained |= reader.unconstrained
    read_functions(model, context)
    _settle_constraints(unconstrained, context)
    _hold_bare_values(model, context)
    return model


def _hold_bare_values(model: Model, context: Context) -> None:
    """From HS3 0.3 on, ROOT gives every variable a domain, and a constant none."""
    if context.dialect.legacy or not context.variables.has_domain:
        return
    for name, variable in model.variables.items():
        is_free = not (variable.constant or variable.constraint or name in model.pois)
        if is_free and context.variables.is_bare_value(name):
            variable.constant = True
            context.notes.noted(
                "A parameter has a value, but no domain and no constraint, and was held constant. "
                "To let it float, give it a domain.",
                repr(name),
            )


def _settle_constraints(unconstrained: dict[str, str], context: Context) -> None:
    """Where the versions of the standard and of ROOT disagree, say which reading was taken."""
    for parameter, name in unconstrained.items() if context.dialect.legacy else ():
        variable = context.variables.made[parameter]
        if variable.constraint is None and not variable.constant:
            variable.constraint = Constraint("gaussian", 0.0, 1.0)
            context.notes.noted(
                "A systematic names no constraint, and got a unit Gaussian, as in ROOT up to "
                '6.40. To leave it free, give it "constraints": [null].',
                repr(name),
            )
    for name in () if context.dialect.legacy else context.constraints.unlisted:
        context.notes.noted(
            "A constraint that a modifier names was applied, though the likelihood does not list "
            "it. The latest text of HS3 0.3 would leave it out: add it to aux_distributions.",
            name,
        )

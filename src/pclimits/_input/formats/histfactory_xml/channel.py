"""One <Channel>: its histograms, and the variables that its modifiers create."""

import math
import posixpath
import re
from dataclasses import dataclass

import numpy as np

from pclimits._errors import InputError
from pclimits._input.common.binned import Binned, Floats, require_same_bins, require_same_shape
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit import model as roofit
from pclimits._input.common.roofit.model import (
    ConstraintKind,
    Model,
    PerBin,
    Term,
    Variable,
    gamma_names,
    relative_error,
)
from pclimits._input.common.root_files import RootFiles
from pclimits._input.formats.histfactory_xml.elements import Element
from pclimits._input.formats.histfactory_xml.measurement import Response
from pclimits._input.formats.histfactory_xml.paths import Paths

_KINDS: dict[str, ConstraintKind] = {
    "Gaussian": "gaussian", "Gauss": "gaussian", "Poisson": "poisson", "Pois": "poisson",
}  # fmt: skip
_IN_FILE = re.compile(r"(?P<file>.*\.root[^/:]*):(?P<folder>.*)")
_DEFAULT_THRESHOLD = 0.05
# An error that adds this fraction to a bin's Poisson variance moves a limit by up to 1%.
_NOTICEABLE = 0.02


@dataclass(frozen=True)
class Context:
    """What the channels of one measurement share."""

    model: Model
    lumi: float
    responses: dict[str, Response]
    files: RootFiles
    paths: Paths
    notes: Notes
    # The samples with NormalizeByTheory="False", and the tag that first used each gamma's name.
    without_lumi: list[str]
    gamma_owners: dict[str, str]
    hidden: set[str]  # the channels whose data are not read


class ChannelReader:
    def __init__(self, element: Element, context: Context) -> None:
        self._element, self._context = element, context
        self._name = element.required("Name")
        self._variables, self._notes = context.model.variables, context.notes
        self._first: Binned | None = None
        self._stat: list[tuple[Floats, Floats]] = []

    def read(self) -> roofit.Channel:
        samples = [self._sample(element) for element in self._element.all("Sample")]
        if self._first is None:
            raise self._element.refusal("the channel has no <Sample>. Add one.")
        self._stat_gammas(self._first.shape)
        return roofit.Channel(self._name, samples, self._data())

    def _histogram(
        self, chain: list[Element], side: str = "", *, edges_matter: bool = True
    ) -> Binned:
        """The histogram that `chain[0]` names. File and path are inherited along the chain."""
        element = chain[0]
        own = element.attributes
        name = element.required(f"HistoName{side}")
        files = [own.get(f"HistoFile{side}"), *(item.attributes.get("InputFile") for item in chain)]
        paths = [
            own.get(f"HistoPath{side}"),
            *(item.attributes.get("HistoPath") for item in chain[1:]),
        ]
        if element.tag == "StatError":  # only here does ROOT take an empty path for an absent one
            paths[0] = paths[0] or None
        written = next((file.strip() for file in files if file and file.strip()), None)
        if written is None:
            raise element.refusal("no InputFile is given here or on an enclosing tag. Add one.")
        folder = next((path.strip() for path in paths if path is not None), "")
        # TDirectory::GetPath gives "file.root:/folder", and ROOT then looks in that file.
        if match := _IN_FILE.fullmatch(folder):
            folder = match["folder"] or ""
            if posixpath.basename(match["file"]) != posixpath.basename(written):
                written = match["file"]
        file = self._context.paths.find(written, element, self._notes)
        try:
            found = self._context.files.histogram(file, posixpath.normpath(f"./{folder}/{name}"))
            self._first = self._first or found
            # ROOT reads histograms of relative errors by bin number.
            (require_same_bins if edges_matter else require_same_shape)(self._first, found)
            found.contents()
        except InputError as error:
            raise element.refusal(str(error)) from None
        return found

    def _data(self) -> Floats | None:
        datasets = self._element.all("Data")
        for other in datasets[1:]:
            self._notes.approximated(
                "A workspace holds one dataset, so each <Data> after the first was left out. To "
                "use one, put it first.",
                f"{other.attributes.get('Name', '')!r} in channel {self._name!r}",
            )
        # PrintXML writes a <Data> with empty attributes for a channel that has none.
        if not datasets or datasets[0].attributes.get("HistoName") == "":
            return None
        if self._name in self._context.hidden and self._first:
            return np.zeros_like(self._first.contents())
        return self._histogram([datasets[0], self._element]).contents()

    def _sample(self, element: Element) -> roofit.Sample:
        name = element.required("Name")
        nominal = self._histogram([element, self._element])
        terms: list[Term] = []
        for child in element.children:
            if term := self._term([child, element, self._element], nominal):
                terms.append(term)
        if element.flag("NormalizeByTheory", True):
            return roofit.Sample(name, nominal.contents(), (roofit.Factor("Lumi"), *terms))
        self._context.without_lumi.append(f"sample {name!r} of channel {self._name!r}")
        return roofit.Sample(name, nominal.contents(), tuple(terms)).scaled(self._context.lumi)

    def _term(self, chain: list[Element], nominal: Binned) -> Term | None:
        element = chain[0]
        if element.tag == "StatError":
            return self._stat_error(chain, nominal)
        name = element.required("Name")
        response = self._context.responses.get(name, Response())
        match element.tag:
            case "NormFactor":
                return self._norm_factor(element, name)
            case "OverallSys":
                low, high = element.number("Low"), element.number("High")
                return response.overall(name, low, high, self._context.model)
            case "HistoSys":
                self._variables.setdefault(f"alpha_{name}", response.alpha())
                down, up = (self._histogram(chain, side).contents() for side in ("Low", "High"))
                return roofit.Shape(name, f"alpha_{name}", down, up)
            case "ShapeSys":
                widths = self._histogram(chain, edges_matter=False).contents()
                kind = _constraint_kind(element, "Gaussian")
                if (widths < 0).any():
                    self._notes.noted(
                        "A ShapeSys has a negative relative error. As in ROOT, that bin is fixed.",
                        repr(name),
                    )
                gammas = [roofit.gamma(kind, width) for width in widths.tolist()]
                return self._per_bin(element, gammas, nominal)
            case "ShapeFactor":
                return self._shape_factor(chain, nominal)
        self._notes.noted("<HistoFactor> was left out, as ROOT's parser does.", repr(name))
        return None

    def _norm_factor(self, element: Element, name: str) -> Term:
        model = self._context.model
        if name in model.formulas:
            return roofit.Factor(name)
        value, low, high = (element.number(key, 1.0) for key in ("Val", "Low", "High"))
        if not low <= value <= high:
            raise element.refusal(
                f"Val = {value:g}, Low = {low:g} and High = {high:g}. Give a range that holds Val."
            )
        variable = self._variables.setdefault(name, Variable(value, low, high, low == high))
        if low == high and not {"Low", "High"} & element.attributes.keys():
            self._notes.noted(
                "A NormFactor has no Low and High. As in ROOT, both are 1, so it cannot move.",
                repr(name),
            )
        if (variable.value, variable.low, variable.high) != (value, low, high):
            self._notes.noted(
                "A NormFactor is given different values or ranges. As in ROOT, the first holds.",
                repr(name),
            )
        if element.flag("Const", False) and name not in model.pois:
            variable.constant = True
            self._notes.noted(
                'A NormFactor with Const="True" was fixed. ROOT accepts that attribute, but its '
                "model builder lets the factor float. Use <ParamSetting> to fix it in both.",
                repr(name),
            )
        return roofit.Factor(name)

    def _shape_factor(self, chain: list[Element], nominal: Binned) -> Term:
        values = [1.0] * len(nominal.contents())
        if chain[0].attributes.get("HistoName", "").strip():
            values = self._histogram(chain, edges_matter=False).contents().tolist()
        constant = chain[0].flag("Const", False)
        gammas = [Variable(value, *roofit.SHAPE_FACTOR_RANGE, constant) for value in values]
        return self._per_bin(chain[0], gammas, nominal)

    def _per_bin(self, element: Element, gammas: list[Variable], nominal: Binned) -> Term:
        name = element.required("Name")
        self._own_gammas(name, element.tag, element)
        names = gamma_names(name, nominal.shape)
        for key, gamma in zip(names, gammas, strict=True):
            if self._variables.setdefault(key, gamma) != gamma:
                self._notes.noted(
                    f"A {element.tag} is defined in different ways. As in ROOT, its samples share "
                    "their parameters, and the first definition holds.",
                    repr(name),
                )
        return PerBin(name, f"{element.tag} {name!r}", names)

    def _own_gammas(self, name: str, tag: str, element: Element) -> None:
        owner = self._context.gamma_owners.setdefault(name, tag)
        if owner != tag:
            raise element.refusal(
                f"a {owner} also names its parameters gamma_{name}_bin_*. Rename one of the two."
            )

    def _stat_error(self, chain: list[Element], nominal: Binned) -> Term | None:
        element = chain[0]
        if element is not chain[1].all("StatError")[-1] or not element.flag("Activate", False):
            return None
        if element.attributes.get("HistoName", "").strip():
            errors = abs(self._histogram(chain, edges_matter=False).contents() * nominal.contents())
        else:
            errors = nominal.errors()
        self._stat.append((nominal.contents(), errors))
        self._own_gammas(f"stat_{self._name}", "StatError", element)
        names = gamma_names(f"stat_{self._name}", nominal.shape)
        return PerBin(
            f"staterror_{self._name}", f"StatError of channel {self._name!r}", names, errors
        )

    def _stat_gammas(self, shape: tuple[int, ...]) -> None:
        kind: ConstraintKind = "poisson"
        threshold = math.nan
        for config in self._element.all("StatErrorConfig"):
            kind = _constraint_kind(config, "Poisson")
            threshold = config.number("RelErrorThreshold", math.nan)
        if not self._stat:
            return
        yields, errors = zip(*self._stat, strict=True)
        widths = relative_error(yields, errors).tolist()
        if math.isnan(threshold):
            threshold = _DEFAULT_THRESHOLD
            self._note_dropped(widths, np.sum(yields, axis=0))
        for name, width in zip(gamma_names(f"stat_{self._name}", shape), widths, strict=True):
            self._variables[name] = roofit.gamma(kind, width, threshold)

    def _note_dropped(self, widths: list[float], yields: Floats) -> None:
        for number, (width, events) in enumerate(zip(widths, yields, strict=True), start=1):
            if width < _DEFAULT_THRESHOLD and width**2 * events > _NOTICEABLE:
                self._notes.noted(
                    "No RelErrorThreshold is given, so statistical errors below 5% were dropped, "
                    "as in ROOT. pyhf keeps them. To keep them here, put <StatErrorConfig "
                    'RelErrorThreshold="0"/> in the channel.',
                    f"{width:.1%} of {events:.4g} events in channel {self._name!r}, "
                    f"ROOT bin {number}",
                )


def _constraint_kind(element: Element, default: str) -> ConstraintKind:
    text = element.attributes.get("ConstraintType", default).strip()
    if text not in _KINDS:
        raise element.refusal(f'ConstraintType="{text}" is not valid. Write Gaussian or Poisson.')
    return _KINDS[text]

"""Run as `python root_script.py FILE NAME`: answer questions about a RooWorkspace.

It is a process of its own because ROOT's LLVM may clash with Numba's, and because a damaged
workspace can crash ROOT. Each line of input is a request in JSON, and gets one line in reply.
The model is read from its own nodes, since ROOT's HS3 export changes some models.
"""

import bisect
import itertools
import json
import math
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]


class UnsupportedError(Exception):
    """The model is sound, but is not one that can be converted."""


def _is(node: Any, kind: str) -> bool:
    return bool(node.InheritsFrom(kind))


def _named(node: Any) -> str:
    return f"the {node.ClassName()} {node.GetName()!r}"


def _leaves(node: Any, kind: str, members: str) -> Iterator[Any]:
    """The factors of nested products. One that is there twice comes twice."""
    if _is(node, kind):
        for member in getattr(node, members)():
            yield from _leaves(member, kind, members)
    else:
        yield node


def _variables_of(node: Any) -> list[Any]:
    return [leaf for leaf in node.getVariables() if _is(leaf, "RooRealVar")]


class Reader:
    """One ModelConfig with one dataset, in which the `hidden` channels have no events."""

    def __init__(self, root: Any, workspace: Any, config: str, data: str, hidden: list[str]):
        self._root, self._workspace = root, workspace
        self._config, self._data = workspace.obj(config), workspace.data(data)
        self._pdf = self._config.GetPdf()
        self._observables = {column.GetName() for column in self._data.get()}
        self._globals = root.RooArgSet(self._config.GetGlobalObservables() or root.RooArgSet())
        self._external = self._config.GetExternalConstraints() or root.RooArgSet()
        if stored := self._data.getGlobalObservables():  # in a fit, they override the model's
            self._globals.assign(stored)
        self._pois = [poi.GetName() for poi in self._config.GetParametersOfInterest() or ()]
        self._variables: dict[str, Json] = {}
        self._formulas: dict[str, Json] = {}
        self._constraints = {pdf.GetName(): pdf for pdf in self._external}
        self._rows: list[tuple[Any, list[Any]]] = []
        if hidden:
            self._data = self._without(hidden)

    def _without(self, hidden: list[str]) -> Any:
        kept = self._data.emptyClone()
        if _is(self._pdf, "RooSimultaneous"):
            for number in range(self._data.numEntries()):
                entry = self._data.get(number)
                if str(entry.getCatLabel(self._pdf.indexCat().GetName())) not in hidden:
                    kept.add(entry, self._data.weight())
        return kept

    def describe(self) -> Json:
        parts = {re.sub(r"^model_|_model$", "", self._pdf.GetName()): self._pdf}
        category = None
        if _is(self._pdf, "RooSimultaneous"):
            category = self._pdf.indexCat().GetName()
            labels = [str(state.first) for state in self._pdf.indexCat()]
            parts = {label: self._pdf.getPdf(label) for label in labels if self._pdf.getPdf(label)}
        channels = [self._channel(name, pdf) for name, pdf in parts.items()]
        self._count(channels, category)
        for pdf in self._constraints.values():
            self._constrain(pdf)
        return {
            "pois": self._pois,
            "channels": channels,
            "variables": self._variables,
            "formulas": self._formulas,
        }

    def _channel(self, name: str, pdf: Any) -> Json:
        main = []
        for factor in _leaves(pdf, "RooProdPdf", "pdfList"):
            if self._axes(factor):
                main.append(factor)
            else:
                self._constraints[factor.GetName()] = factor
        if len(main) != 1 or not _is(main[0], "RooRealSumPdf"):
            found = " times ".join(map(_named, main)) or "independent of the dataset"
            raise UnsupportedError(
                f"channel {name!r} is {found}, an analytic or unbinned model and not a sum of "
                "histograms"
            )
        total, axes = main[0], self._axes(main[0])
        if len(total.funcList()) != len(total.coefList()):
            raise UnsupportedError(f"{_named(total)} adds fractions, and not numbers of events")
        self._rows = []
        samples = [self._sample(*pair) for pair in zip(total.funcList(), total.coefList())]  # noqa: B905
        edges = [self._edges(total, axis) for axis in axes]
        volumes = []
        for cell in itertools.product(*map(itertools.pairwise, edges)):
            for axis, (low, high) in zip(axes, cell, strict=True):
                axis.setVal((low + high) / 2)
            volumes.append(math.prod(high - low for low, high in cell))
            for read, row in self._rows:
                row.append(read())
        return {
            "name": name,
            "axes": {axis.GetName(): row for axis, row in zip(axes, edges, strict=True)},
            "volumes": volumes,
            "samples": samples,
            "observed": [0.0] * len(volumes),
        }

    def _axes(self, node: Any) -> list[Any]:
        found = [leaf for leaf in _variables_of(node) if leaf.GetName() in self._observables]
        return sorted(found, key=lambda axis: str(axis.GetName()))

    def _edges(self, total: Any, axis: Any) -> list[float]:
        low, high = axis.getMin(), axis.getMax()
        slack = 1e-9 * (high - low)
        inner = total.binBoundaries(axis, low, high) or ()
        return [low, *sorted({x for x in inner if low + slack < x < high - slack}), high]

    def _row(self, read: Any) -> list[Any]:
        """A list that will hold the value of `read()` in each bin."""
        self._rows.append((read, []))
        return self._rows[-1][1]

    def _histogram(self, node: Any) -> list[float]:
        for leaf in _variables_of(node):
            if leaf.GetName() not in self._observables and self._floats(leaf):
                raise UnsupportedError(
                    f"{_named(node)} changes its shape with {leaf.GetName()!r}, as no modifier does"
                )
        return self._row(node.getVal)

    def _floats(self, leaf: Any) -> bool:
        held = leaf.isConstant() or self._globals.find(leaf) or leaf.getMin() == leaf.getMax()
        return not held or leaf.GetName() in self._pois[:1]

    def _sample(self, *nodes: Any) -> Json:
        sample: Json = {key: [] for key in ("scales", "factors", "overall", "shapes", "gammas")}
        sample["name"] = nodes[0].GetName()
        for node in (leaf for top in nodes for leaf in _leaves(top, "RooProduct", "components")):
            if _is(node, "PiecewiseInterpolation") and not sample["shapes"]:
                if "nominal" in sample:
                    sample["scales"].append(sample["nominal"])
                sample["nominal"] = self._histogram(node.nominalHist())
                sides = (map(self._histogram, side) for side in (node.lowList(), node.highList()))
                sample["shapes"] = self._variations(node, node.paramList(), *sides)
            elif _is(node, "RooStats::HistFactory::FlexibleInterpVar"):
                sample["scales"].append(self._row(node.nominal))
                ratios = ((x / node.nominal() for x in side) for side in (node.low(), node.high()))
                sample["overall"].append(self._variations(node, node.variables(), *ratios))
            elif _is(node, "ParamHistFunc"):
                sample["gammas"].append(
                    self._row(lambda n=node: self._variable(n.getParameter(), n))
                )
            elif _is(node, "RooHistFunc") and "nominal" not in sample:
                sample["nominal"] = self._histogram(node)
            # Before ROOT 6.26, a constant variable held the inverse of the bin width.
            elif self._axes(node) or _is(node, "RooConstVar") or "binWidth" in node.GetName():
                sample["scales"].append(self._histogram(node))
            else:
                sample["factors"].append(self._scalar(node))
        return sample

    def _variations(self, node: Any, alphas: Any, *sides: Any) -> list[Json]:
        is_shape = _is(node, "PiecewiseInterpolation")
        names = [
            self._variable(alpha, node) if is_shape else self._scalar(alpha) for alpha in alphas
        ]
        rows = zip(names, map(int, node.interpolationCodes()), *sides, strict=True)
        return [dict(zip(("variable", "code", "low", "high"), row, strict=True)) for row in rows]

    def _variable(self, node: Any, user: Any) -> str:
        name = str(node.GetName())
        if name in self._variables:
            return name
        value = node.getVal()
        if _is(node, "RooRealVar"):
            low, high, constant = node.getMin(), node.getMax(), not self._floats(node)
            # A fit leaves its result behind, which must not pass for the nominal model.
            before = self._workspace.getSnapshot("NominalParamValues")
            if not constant and node.hasError() and before and before.find(name):
                value = min(max(before.find(name).getVal(), low), high)
        elif _is(node, "RooConstVar"):
            low, high, constant = -math.inf, math.inf, True
        else:
            raise UnsupportedError(
                f"{_named(user)} follows {_named(node)}, where pyhf needs a plain parameter"
            )
        self._variables[name] = {"value": value, "range": [low, high], "constant": constant}
        return name

    def _scalar(self, node: Any) -> str:
        """The name of a variable, or of a formula in which @0, @1, ... stand for its operands."""
        name = str(node.GetName())
        if _is(node, "RooRealVar") or _is(node, "RooConstVar"):
            return self._variable(node, node)
        if name in self._formulas:
            return name
        if not any(map(self._floats, _variables_of(node))):
            operands, text = [], repr(node.getVal())
        elif _is(node, "RooFormulaVar"):
            operands, text = list(node.dependents()), str(node.expression())
        elif _is(node, "RooProduct") or _is(node, "RooAddition"):
            sign = "*" if _is(node, "RooProduct") else "+"
            operands = list(node.components() if sign == "*" else node.list())
            text = sign.join(f"@{index}" for index in range(len(operands)))
        elif _is(node, "RooPolyVar"):
            operands, lowest = [node.x(), *node.coefList()], node.lowestOrder()
            text = "+".join(f"@{i}*@0^{lowest + i - 1}" for i in range(1, len(operands)))
        else:
            raise UnsupportedError(f"a sample is scaled by {_named(node)}, which pyhf lacks")
        self._formulas[name] = {"text": text, "operands": list(map(self._scalar, operands))}
        return name

    def _constrain(self, pdf: Any) -> None:
        free = [leaf.GetName() for leaf in _variables_of(pdf) if self._floats(leaf)]
        # The constraint of a constant cannot matter, but tells what kind of modifier it has.
        names = free or [leaf.GetName() for leaf in _variables_of(pdf)]
        name = next((name for name in names if name in self._variables), None)
        if name is None:
            return
        found = self._gaussian(pdf, name) or self._poisson(pdf, name) or self._gamma(pdf, name)
        if free and (len(free) > 1 or not found or "constraint" in self._variables[name]):
            raise UnsupportedError(
                f"{name!r} is constrained by {_named(pdf)}, and pyhf has only one plain Gaussian "
                "or Poisson term for a parameter"
            )
        if found:
            self._variables[name]["constraint"] = found

    def _gaussian(self, pdf: Any, name: str) -> Json | None:
        if not _is(pdf, "RooGaussian"):
            return None
        others = [node for node in (pdf.getX(), pdf.getMean()) if node.GetName() != name]
        variable = self._workspace.var(name)
        if len(others) != 1 or any(n.dependsOn(variable) for n in (*others, pdf.getSigma())):
            return None
        (centre,), width = others, pdf.getSigma().getVal()
        bounded = self._globals.find(centre)
        span = [centre.getMin(), centre.getMax()] if bounded else [-math.inf, math.inf]
        found = {"kind": "gaussian", "centre": centre.getVal(), "width": width, "span": span}
        return found if width > 0 else None

    def _poisson(self, pdf: Any, name: str) -> Json | None:
        if not _is(pdf, "RooPoisson"):
            return None
        factors = list(_leaves(pdf.getMean(), "RooProduct", "components"))
        others = [node for node in factors if node.GetName() != name]
        tau = math.prod(node.getVal() for node in others)
        if len(others) != len(factors) - 1 or not 0 < tau < math.inf:
            return None
        count = pdf.getX().getVal() if pdf.getNoRounding() else math.floor(pdf.getX().getVal())
        return {"kind": "poisson", "centre": count / tau, "width": tau**-0.5}

    def _gamma(self, pdf: Any, name: str) -> Json | None:
        """A gamma distribution of x, with the shape n + 1, is a Poisson term that observes n."""
        if not _is(pdf, "RooGamma") or pdf.getX().GetName() != name or pdf.getMu().getVal() != 0:
            return None
        count, scale = pdf.getGamma().getVal() - 1, pdf.getBeta().getVal()
        found: Json = {"kind": "poisson", "centre": count * scale, "width": math.sqrt(scale)}
        for centre in filter(self._globals.find, _variables_of(pdf.getGamma())):
            found["span"] = [centre.getMin() * scale, centre.getMax() * scale]
        return found

    def _count(self, channels: list[Json], category: str | None) -> None:
        by_name = {channel["name"]: channel for channel in channels}
        for number in range(self._data.numEntries()):
            entry = self._data.get(number)
            channel = by_name.get(str(entry.getCatLabel(category))) if category else channels[0]
            if channel is None:
                continue
            cell = 0
            for axis, edges in channel["axes"].items():
                index = bisect.bisect_right(edges, entry.getRealValue(axis), 1, len(edges) - 1)
                cell = cell * (len(edges) - 1) + index - 1
            channel["observed"][cell] += self._data.weight()

    def evaluate(self, points: list[dict[str, float]]) -> list[float]:
        """RooFit's own -log L, but for the differences that the conversion has warnings for."""
        root = self._root
        pdf = self._pdf.cloneTree()
        external = root.RooArgSet()
        self._external.snapshot(external, True)
        for node in external:
            node.recursiveRedirectServers(pdf.getVariables())
        leaves = {v.GetName(): v for top in (*external, pdf) for v in _variables_of(top)}
        centres = root.RooArgSet()
        for name in (centre.GetName() for centre in self._globals):
            # That of a gamma distribution is not normalised over, since it would be truncated.
            if name in leaves and not any(_is(c, "RooAddition") for c in leaves[name].clients()):
                centres.add(leaves[name])
                if not any(_is(client, "RooPoisson") for client in leaves[name].clients()):
                    leaves[name].setRange(-1e9, 1e9)
        for name in self._pois[:1]:
            leaves[name].setConstant(False)
        options = [root.RooFit.GlobalObservables(centres)] if len(centres) else []
        terms = root.RooArgSet(*(external.find(node.GetName()) for node in self._external))
        if len(terms):
            options.append(root.RooFit.ExternalConstraints(terms))
        nll = pdf.createNLL(self._data, root.RooFit.Extended(True), *options)
        values = []
        for point in points:
            for name, value in point.items():
                leaves[name].setVal(value)
            values.append(nll.getVal())
        return values


def _contents(workspace: Any) -> Json:
    return {
        config.GetName(): {
            "pdf": config.GetPdf().GetName(),
            "pois": [poi.GetName() for poi in config.GetParametersOfInterest() or ()],
            "data": [
                d.GetName() for d in workspace.allData() if config.GetPdf().dependsOn(d.get())
            ],
        }
        for config in workspace.allGenericObjects()
        if _is(config, "RooStats::ModelConfig") and config.GetPdf()
    }


def _main(file: str, name: str) -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # ROOT prints as it likes
    import ROOT

    ROOT.gROOT.SetBatch(True)
    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
    source = workspace = None
    for line in sys.stdin:
        request = json.loads(line)
        try:
            if workspace is None:
                source = ROOT.TFile(file)
                workspace = source.Get(name)
            if "config" not in request:
                answer: Any = _contents(workspace)
            else:
                reader = Reader(
                    ROOT, workspace, request["config"], request["data"], request.get("hidden", [])
                )
                points = request.get("points")
                answer = reader.evaluate(points) if points else reader.describe()
            reply = {"answer": answer}
        except UnsupportedError as error:
            reply = {"unsupported": str(error)}
        except Exception as error:  # C++ exceptions arrive under many classes
            reply = {"error": (str(error).strip() or type(error).__name__).splitlines()[-1].strip()}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])

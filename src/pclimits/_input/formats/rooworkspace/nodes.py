"""From the nodes of a RooWorkspace, as root_script.py lists them, to a model."""

import re
from typing import Any

import numpy as np

from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit import model as roofit
from pclimits._input.size_limits import ALL_HISTOGRAM_BINS

Json = dict[str, Any]


def build_model(name: str, found: Json, notes: Notes) -> roofit.Model:
    model = roofit.Model(name, found["pois"])
    model.variables = {key: _variable(entry) for key, entry in found["variables"].items()}
    model.formulas = {
        key: _formula(**entry, variables=found["variables"])
        for key, entry in found["formulas"].items()
    }
    cells = 0
    for channel in found["channels"]:
        ALL_HISTOGRAM_BINS.check(cells := cells + len(channel["volumes"]), notes.name)
        samples = [_sample(sample, channel) for sample in channel["samples"]]
        observed = np.array(channel["observed"], dtype=float)
        model.channels.append(roofit.Channel(channel["name"], samples, observed))
    return model


def _variable(entry: Json) -> roofit.Variable:
    low, high = roofit.finite_range(entry["value"], *entry["range"])
    variable = roofit.Variable(entry["value"], low, high, entry["constant"])
    if found := entry.get("constraint"):
        span = tuple(found.get("span", (-np.inf, np.inf)))
        variable.constraint = roofit.Constraint(
            found["kind"], found["centre"], found["width"], span
        )
    return variable


def _formula(text: str, operands: list[str], variables: Json) -> str:
    from pclimits._input.common.expression.syntax import quoted

    def operand(match: re.Match[str]) -> str:
        index = int(match[1] or match[2])
        if index >= len(operands):
            return match[0]
        name = operands[index]
        # ROOT names a constant by its value, but only to six digits.
        is_number = name in variables and quoted(name).startswith("(")
        return quoted(repr(variables[name]["value"]) if is_number else name)

    return re.sub(r"@(\d+)|(?<!\w)x\[(\d+)\]", operand, text)


def _sample(found: Json, channel: Json) -> roofit.Sample:
    terms: list[roofit.Term] = [roofit.Factor(name) for name in found["factors"]]
    for node, entries in enumerate(found["overall"]):
        terms += [
            roofit.Overall(
                _systematic(e),
                e["variable"],
                e["low"],
                e["high"],
                roofit.overall_code(e["code"]),
                node,
            )
            for e in entries
        ]
    terms += [
        roofit.Shape(
            _systematic(e),
            e["variable"],
            np.array(e["low"]),
            np.array(e["high"]),
            roofit.known_code(e["code"]),
        )
        for e in found["shapes"]
    ]
    terms += [_per_bin(names, channel["name"]) for names in found["gammas"]]
    # RooFit holds densities, so the bin's volume cancels one of the scales, up to rounding.
    scale = np.prod([channel["volumes"], *found["scales"]], axis=0)
    scale[abs(scale - 1) < 1e-14] = 1.0
    ending = rf"_{re.escape(channel['name'])}_(shapes|overallSyst_x_\w+)$"
    name = re.sub(ending, "", found["name"].removeprefix("L_x_"))
    nominal = np.array(found.get("nominal", np.ones_like(scale)), dtype=float)
    return roofit.Sample(name, nominal, tuple(terms)).scaled(scale)


def _systematic(entry: Json) -> str:
    return str(entry["variable"]).removeprefix("alpha_")


def _per_bin(variables: list[str], channel: str) -> roofit.PerBin:
    name = re.sub(r"^gamma_|_bin(_\d+)+$", "", variables[0])
    if name == f"stat_{channel}":
        setting = f"StatError of channel {channel!r}"
        return roofit.PerBin(f"staterror_{channel}", setting, tuple(variables))
    return roofit.PerBin(name, f"ShapeSys or ShapeFactor {name!r}", tuple(variables))

"""Axes, and the observed counts in their bins."""

import math

import numpy as np

from pclimits._input.common.binned import Axis, Floats, require_modest
from pclimits._input.common.notes import Notes
from pclimits._input.formats.hs3.node import Node

# ROOT adds the value that the observable happened to have.
_AXIS_KEYS = ("name", "min", "max", "nbins", "edges", "value")


def read_axes(owner: Node) -> dict[str, Axis]:
    nodes = owner["axes"].by_name()
    for node in nodes.values():
        node.allow(*_AXIS_KEYS)
    shape = tuple(
        len(node["edges"].items()) - 1 if "edges" in node else int(node["nbins"].number())
        for node in nodes.values()
    )
    require_modest(tuple(max(size, 0) for size in shape), f"{owner.file}, at {owner.place}")
    axes = {}
    for (name, node), size in zip(nodes.items(), shape, strict=True):
        if "edges" in node:
            edges = node["edges"].numbers()
        else:
            edges = np.linspace(node["min"].number(), node["max"].number(), size + 1)
        if (np.diff(edges) <= 0).any():
            raise node.refusal("the bin edges do not increase. Correct them.")
        axes[name] = Axis(edges)
    return axes


def read_counts(data: Node, axes: dict[str, Axis], notes: Notes) -> Floats:
    kind = data["type"].text()
    names = list(data["axes"].by_name())
    if sorted(names) != sorted(axes):
        raise data.refusal(
            f"the data are in {names}, but the model is in {list(axes)}. Match them."
        )
    order = [names.index(name) for name in axes]
    if kind == "binned":
        data.allow("name", "type", "axes", "contents", "uncertainty")
        if "uncertainty" in data:
            notes.approximated(
                "The `uncertainty` of a dataset was left out: its contents count as events.",
                repr(data["name"].text()),
            )
        own = read_axes(data)
        for name, axis in axes.items():
            edges = own[name].edges
            if len(edges) != len(axis.edges) or (abs(edges - axis.edges) > axis.tolerance()).any():
                raise data.refusal(
                    f"the bin edges of {name!r} differ from the model's. Match them."
                )
        shape = [len(axis) for axis in own.values()]
        return data["contents"].numbers(math.prod(shape)).reshape(shape).transpose(order).ravel()
    if kind != "unbinned":
        raise data.refusal(f"data of type {kind!r} are not supported. Give binned data.")
    data.allow("name", "type", "axes", "entries", "weights")
    # ROOT writes bins of unequal width as weighted entries at their centres.
    rows = [entry.numbers(len(names)) for entry in data["entries"].items()]
    entries = np.array(rows).reshape(-1, len(names))[:, order]
    weights = data["weights"].numbers(len(rows)) if "weights" in data else np.ones(len(rows))
    for column, axis in zip(entries.T, axes.values(), strict=True):
        if ((column < axis.edges[0]) | (column > axis.edges[-1])).any():
            raise data.refusal("some entries lie outside the bins of the model. Remove them.")
    counts, _ = np.histogramdd(entries, [axis.edges for axis in axes.values()], weights=weights)
    return counts.ravel()

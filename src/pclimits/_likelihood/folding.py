"""Fitting sparse data at the cost of their events, by joining the empty bins of each channel.

An empty bin adds only its rate to the likelihood. So where no parameter acts on single bins, and
no rate can be negative, one bin with the sum of their templates stands for them all.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pclimits._likelihood.flatten import Flattened, flatten
from pclimits._likelihood.kernels.arrays import Layout
from pclimits._likelihood.parameters import Parameters
from pclimits._likelihood.protocol import Floats, Indices

_FEWEST_SAVED = 200  # cells; with fewer, folding costs more than it saves
_GROWTH = 1.1  # from one small model to the next, so that many data sets share each


class _Tables(NamedTuple):
    """Views of what one channel's bins hold, with a row for each bin."""

    nominal: Floats
    shares: Floats
    typical_rate: Floats


def can_fold(model: Flattened, parameters: Parameters) -> bool:
    layout, systematics, terms = model
    return bool(
        terms.cell_nominal.size > _FEWEST_SAVED
        and not (terms.shape_cell.size or terms.factor_cell.size or terms.formulas)
        and not (layout.has_kinks or layout.reshaped or layout.has_pulls)
        and terms.clip_bin is None
        and (terms.cell_nominal >= 0).all()
        and (systematics.norm_least > 0).all()
        and (parameters.lower[terms.scalar_par] >= 0).all()
    )


class Folding:
    """The channels of a model that `can_fold`."""

    def __init__(self, model: Flattened, typical_rate: Floats) -> None:
        self._terms, layout = model.terms, model.layout
        first_block = self._terms.cell_block[layout.bin_cells[:-1]]
        self._edges = np.append(np.unique(first_block, return_index=True)[1], self._terms.bins)
        self._tables = _tables(layout, typical_rate, self._edges)
        self._totals = [[table.sum(axis=0) for table in tables] for tables in self._tables]
        filled = np.add.reduceat(-np.expm1(-typical_rate), self._edges[:-1])
        self._usual = (filled + np.sqrt(filled) + 1).tolist()

    def kept_bins(self, data: Floats) -> list[Indices] | None:
        """By channel, the bins with events and a few more. None if too few would be folded."""
        channels = [data[first:end] != 0 for first, end in pairwise(self._edges.tolist())]
        counts = [int(np.count_nonzero(filled)) for filled in channels]
        excess = max((count + 1) / usual for count, usual in zip(counts, self._usual, strict=True))
        scale = _GROWTH ** math.ceil(math.log(excess, _GROWTH))
        kept, saved = [], 0
        for filled, count, usual, tables in zip(
            channels, counts, self._usual, self._tables, strict=True
        ):
            size = min(math.ceil(scale * usual), filled.size)
            filled[np.flatnonzero(~filled[:size])[: size - count]] = True
            kept.append(np.flatnonzero(filled))
            saved += (filled.size - size) * tables.nominal.shape[1]
        return kept if saved > _FEWEST_SAVED else None

    def small_model(self, kept: list[Indices]) -> "Folded":
        """A model with room for so many bins, and one more in each channel for the rest."""
        terms, sizes = self._terms, [bins.size + 1 for bins in kept]
        edges = np.cumsum([0, *sizes])
        blocks, bins, anchors = [], [], {}
        for first, own in zip(self._edges, map(np.arange, edges[:-1], edges[1:]), strict=False):
            members = terms.cell_block[terms.cell_bin == first]
            blocks.append(np.tile(members, own.size))
            bins.append(np.repeat(own, members.size))
            for block in terms.anchors.keys() & set(members.tolist()):
                whole = terms.anchors[block]
                totals = np.zeros((len(whole.templates), own.size))
                totals[:, -1] = whole.templates.sum(axis=1)
                anchors[block] = whole._replace(templates=totals)
        cell_block = np.concatenate(blocks)
        small = replace(
            terms,
            bins=int(edges[-1]),
            bin_absent=np.zeros(edges[-1], dtype=np.intp),
            cell_nominal=np.zeros(cell_block.size),
            cell_block=cell_block,
            cell_bin=np.concatenate(bins),
            cell_sample=0 * cell_block,
            cell_pull=np.full(cell_block.size, -1),
            cell_error=np.zeros(cell_block.size),
            anchors=anchors,
        )
        model, typical_rate = flatten(small), np.ones(small.bins)
        return Folded(model, typical_rate, edges, _tables(model.layout, typical_rate, edges))

    def fill(self, folded: "Folded", kept: list[Indices], data: Floats) -> Floats:
        """Put these bins into a small model. Returns the data as that has them."""
        small = np.zeros(folded.edges[-1] + data.size - self._terms.bins)
        small[folded.edges[-1] :] = data[self._terms.bins :]
        for channel, bins in enumerate(kept):
            first = folded.edges[channel]
            small[first : first + bins.size] = data[self._edges[channel] + bins]
            for whole, total, table in zip(
                self._tables[channel], self._totals[channel], folded.tables[channel], strict=True
            ):
                whole.take(bins, axis=0, out=table[:-1], mode="clip")
                table[-1] = np.maximum(total - np.einsum("bc->c", table[:-1]), 1e-12 * total)
        return small


class Folded(NamedTuple):
    """A small model, which is filled anew for each data set."""

    model: Flattened
    typical_rate: Floats
    edges: Indices
    tables: list[_Tables]


def _tables(layout: Layout, typical_rate: Floats, edges: Indices) -> list[_Tables]:
    cells = layout.bin_cells[edges].astype(np.intp)
    shares = np.append(layout.cell_shares, layout.share.size).astype(np.intp)[cells]
    parts = (layout.cell_nominal, cells), (layout.share, shares), (typical_rate, edges)
    return [
        _Tables(
            *(
                values[starts[channel] : starts[channel + 1]].reshape(bins, -1)
                for values, starts in parts
            )
        )
        for channel, bins in enumerate(np.diff(edges))
    ]

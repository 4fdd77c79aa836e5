"""Ensembles of toys: what is computed for each toy, apart from where it runs or is kept."""

import zlib
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.experiments import Experiments
from pclimits._likelihood.protocol import Fits, Floats, Indices, Profiler, Search

# The random streams are part of the format of toy files.
BACKGROUND_STREAM, SIGNAL_STREAM, COVERAGE_STREAM, WEIGHTED_STREAM = 1, 2, 3, 7

MOST_FAILED = 0.01
MOST_NUMBERS = 400_000  # toys times parameters in a batch, which bounds the memory
# Two fits of one data set give statistics this close, so toys within it tie with the data.
_CLOSEST_TIE, _NOISE_MARGIN = 1e-5, 30


class Ensemble(Protocol):
    @property
    def key(self) -> str:
        """Names it in a toy file, among the ensembles of one model and one set of options."""

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        """One row a toy, NaN where a fit failed. A row depends on the toy's number alone."""


# Given ensembles, each with a number of toys, it returns the rows of the first so many.
Runner = Callable[[Sequence[tuple[Ensemble, int]]], list[Floats]]


def runner_here(profiler: Profiler) -> Runner:
    """A runner for toys within toys, and for small trials: in this thread, and never kept."""
    done: dict[str, Floats] = {}

    def rows(ensemble: Ensemble, toys: int) -> Floats:
        known = done.get(ensemble.key)
        if known is None or len(known) < toys:
            more = ensemble.compute(profiler, range(0 if known is None else len(known), toys))
            known = done[ensemble.key] = more if known is None else np.vstack([known, more])
        return known[:toys]

    return lambda requests: [rows(*request) for request in requests]


def substream(stream: int, name: bytes) -> int:
    """A random stream of its own for each `name`."""
    return stream ^ (zlib.crc32(name) << 8)


def tie_tolerance(profiler: Profiler) -> float:
    """Statistics that differ by less are equal, but for the noise of their fits."""
    return max(_CLOSEST_TIE, _NOISE_MARGIN * profiler.noise)


def ensemble_truths(profiler: Profiler, fitted: Floats, ensemble: str | None) -> list[Floats]:
    """The nuisance points to draw toys at, for each row of `fitted`; the largest p-value counts.

    A fit moves a same-side systematic off its kink, where the truth may well be, and so hides the
    bias that it causes. "worst" also draws with every interpolated systematic at zero.
    """
    if ensemble == "nominal":
        is_poi = np.arange(profiler.start.size) == profiler.poi
        return [np.where(is_poi, fitted, profiler.start)]
    if ensemble != "worst" or not profiler.interpolated.any():
        return [fitted]
    return [fitted, np.where(profiler.interpolated, 0.0, fitted)]


def background_truth(profiler: Profiler, null: Floats, ensemble: str | None) -> Floats:
    """The nuisance point of the toys without signal, given the fit at mu = 0."""
    return ensemble_truths(profiler, null, ensemble)[0]


def distinct_rows(rows: Floats) -> tuple[Floats, Indices]:
    """Each row once, and where each of the original rows is among those."""
    # Comparing bytes is many times quicker than `np.unique(rows, axis=0)`.
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return rows[first], inverse


def each_toy(
    profiler: Profiler, data: Floats, compute: Callable[[Floats, Search], Floats]
) -> Floats:
    """Apply `compute` once to each distinct toy, and again with more effort where it fails."""
    inverse = np.arange(len(data))
    if profiler.discrete:
        data, inverse = distinct_rows(data)
    rows = compute(data, Search.SCREENED).reshape(len(data), -1)
    failed = np.isnan(rows).any(axis=1)
    if failed.any():
        rows[failed] = compute(data[failed], Search.THOROUGH).reshape(failed.sum(), -1)
    return rows[inverse]


def without_failures(rows: Floats) -> Floats:
    good: Floats = rows[~np.isnan(rows).any(axis=1)]
    require_few_failures(len(rows) - len(good), len(rows))
    return good


class FailedToysError(ComputationError):
    """So many toys failed that leaving them out could bias the result."""


def require_few_failures(failed: int, drawn: int) -> None:
    if failed > MOST_FAILED * drawn:
        raise FailedToysError(
            f"The fits of {failed:,} of {drawn:,} toys failed, also on retries; more than "
            f"{MOST_FAILED:.0%} could bias the result. Look for bins whose yield can reach zero "
            "(`pclimits inspect`), and merge them or bound the parameters that move them."
        )


def failure_notices(failed: int, drawn: int) -> list[Notice]:
    message = (
        f"The fits of {failed:,} of {drawn:,} toys failed, also on retries. They are left out, "
        f"which can move a probability by up to {failed / drawn:.2g}."
    )
    return [Notice("failed-toys", message)] if failed else []


def statistic(experiments: Experiments, rows: Indices, fits: Fits, test_stat: str) -> Floats:
    """The LEP ratio, or the signed ratio from which q, q-tilde and t-tilde all follow."""
    if test_stat == "lep":
        return fits.deviance - experiments.null.deviance[rows]
    return experiments.signed_ratio(rows, fits)

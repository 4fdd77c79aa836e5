"""Ensembles of toys: what is computed for each toy, apart from where it runs or is kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.asymptotic import upper_edges
from pclimits._inference.experiments import Experiments, Tracks
from pclimits._inference.formulae import BaseTest
from pclimits._likelihood.protocol import Fits, Floats, Indices, Profiler, Search

BACKGROUND_STREAM, SIGNAL_STREAM, COVERAGE_STREAM, BOOTSTRAP_STREAM = 1, 2, 3, 4
POOL_STREAM, VERDICT_STREAM = 5, 6

MOST_FAILED = 0.01
MOST_NUMBERS = 400_000  # toys times parameters in a batch, which bounds the memory


class Ensemble(Protocol):
    @property
    def key(self) -> str:
        """Names it in a toy file, among the ensembles of one model and one set of options."""

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        """One row a toy, NaN where a fit failed. A row depends on the toy's number alone."""


# Returns the rows of the first so many toys of each ensemble.
Runner = Callable[[Sequence[Ensemble], int], list[Floats]]


def runner_here(profiler: Profiler) -> Runner:
    """For toys within toys, and for small trials: in this thread, and never kept."""
    done: dict[str, Floats] = {}

    def rows(ensemble: Ensemble, toys: int) -> Floats:
        known = done.get(ensemble.key)
        if known is None or len(known) < toys:
            more = ensemble.compute(profiler, range(0 if known is None else len(known), toys))
            known = done[ensemble.key] = more if known is None else np.vstack([known, more])
        return known[:toys]

    return lambda ensembles, toys: [rows(ensemble, toys) for ensemble in ensembles]


def tie_tolerance(profiler: Profiler) -> float:
    """Statistics that differ by less are equal, but for the noise of their fits."""
    return max(1e-5, 30 * profiler.noise)


def ensemble_truths(profiler: Profiler, fitted: Floats, ensemble: str | None) -> list[Floats]:
    """The nuisance points to draw toys at, for each row of `fitted`; the largest p-value counts.

    A fit moves a same-side systematic off its kink, where the truth may well be, and so hides the
    bias that it causes. "worst" also draws with every interpolated systematic at zero.
    """
    if ensemble != "worst" or not profiler.interpolated.any():
        return [fitted]
    return [fitted, np.where(profiler.interpolated, 0.0, fitted)]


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
    failed = len(rows) - len(good)
    if failed > MOST_FAILED * len(rows):
        raise ComputationError(
            f"The fits of {failed:,} of {len(rows):,} toys failed, also on retries; more than "
            f"{MOST_FAILED:.0%} could bias the result. Look for bins whose yield can reach zero "
            "(`pclimits inspect`), and merge them or bound the parameters that move them."
        )
    return good


def failure_notices(failed: int, drawn: int) -> list[Notice]:
    message = (
        f"The fits of {failed:,} of {drawn:,} toys failed, also on retries. They are left out, "
        f"which can move a probability by up to {failed / drawn:.2g}."
    )
    return [Notice("failed-toys", message)] if failed else []


@dataclass(frozen=True)
class ToyLimits:
    """The asymptotic, unconstrained limit of each toy drawn at `truth`."""

    key: str
    seed: int
    truth: Floats
    test: BaseTest
    sigma: float
    negative: bool

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        def limits(data: Floats, search: Search) -> Floats:
            experiments = Experiments(profiler, data, self.truth, search, negative=self.negative)
            return upper_edges(experiments, self.test, self.sigma)

        data = profiler.draw(self.truth, self.seed, BACKGROUND_STREAM, toys)
        return each_toy(profiler, data, limits)


def statistic(experiments: Experiments, rows: Indices, fits: Fits, test_stat: str) -> Floats:
    """The LEP ratio, or the signed ratio from which q, q-tilde and t-tilde all follow."""
    if test_stat == "lep":
        return fits.deviance - experiments.null.deviance[rows]
    return experiments.signed_ratio(rows, fits)


@dataclass(frozen=True)
class ToyStatistics:
    """The statistic at each of several mu: of toys with that signal, then of toys without.

    There is a set of columns with signal for each kind of ensemble. `truths` has a row of
    parameters for each mu.
    """

    seed: int
    truths: Floats
    null: Floats
    mu: tuple[float, ...]
    test_stat: str
    ensemble: str | None = None

    @property
    def key(self) -> str:
        worst = "worst " if self.ensemble == "worst" else ""
        return f"{worst}statistics at " + " ".join(map(repr, self.mu))

    def compute(self, profiler: Profiler, toys: range) -> Floats:
        columns = [
            self._statistics(profiler, truth, SIGNAL_STREAM, toys, (mu,))
            for truths in ensemble_truths(profiler, self.truths, self.ensemble)
            for mu, truth in zip(self.mu, truths, strict=True)
        ]
        columns.append(self._statistics(profiler, self.null, BACKGROUND_STREAM, toys, self.mu))
        return np.hstack(columns)

    def _statistics(
        self, profiler: Profiler, truth: Floats, stream: int, toys: range, mu: tuple[float, ...]
    ) -> Floats:
        def compute(data: Floats, search: Search) -> Floats:
            experiments = Experiments(profiler, data, truth, search, negative=self.test_stat == "q")
            first = experiments.null if self.test_stat == "lep" else experiments.best
            tracks = Tracks(profiler, data, experiments.rows, first.pars)
            fits = [tracks.fit(tracks.rows, np.full(len(data), value), search) for value in mu]
            # Twice, since a later fit may revise the free fit that an earlier one is measured from.
            for _ in range(2):
                columns = [statistic(experiments, tracks.rows, fit, self.test_stat) for fit in fits]
            return np.column_stack(columns)

        return each_toy(profiler, profiler.draw(truth, self.seed, stream, toys), compute)

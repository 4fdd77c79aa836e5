"""The check: do toys give the p-values that the asymptotic formulae claim at the limits?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pclimits._inference.constraint import as_floats
from pclimits._inference.ensembles import MOST_FAILED, Runner, tie_tolerance
from pclimits._inference.formulae import BaseTest, TwoSided
from pclimits._inference.pool_design import design_pool, signal_means
from pclimits._inference.study import Study
from pclimits._likelihood.protocol import Floats, Search
from pclimits._results.check import FACTOR, Check

MOST_TOYS = 2000
_FIRST_TOYS = 250
_CLEAR = 2.5  # errors between a ratio and the factor


@dataclass(frozen=True)
class Claim:
    """A value of mu, and the test whose p-value is to be checked there."""

    mu: float
    test: BaseTest


def claims_of(study: Study) -> list[Claim]:
    """The observed limits; when blind, the expected ones that the Asimov data stand for."""
    tests, expected = study.tests, study.expected
    if study.blind:
        base, cls = [expected.unconstrained.median], expected.cls.median
    else:
        unconstrained = study.upper_edge(tests.base, "the unconstrained limit")
        base = [study.lower_edge() or 0.0, unconstrained, max(unconstrained, expected.mu_min)]
        cls = study.upper_edge(tests.cls, "the CLs limit")
    claims = [*(Claim(mu, tests.base) for mu in dict.fromkeys(base)), Claim(cls, tests.one_sided)]
    return sorted({claim for claim in claims if 0 < claim.mu < np.inf}, key=lambda claim: claim.mu)


def run_check(
    study: Study, claims: Sequence[Claim], run: Runner | None = None, most: int = MOST_TOYS
) -> Check | None:
    """Double the toys until the verdict is clear. None if there is nothing to check."""
    if not claims:
        return None
    mu = np.array([claim.mu for claim in claims])
    knots, column = np.unique(mu, return_inverse=True)
    sqrt_q, sqrt_qa = study.curves(mu, Search.SCREENED)
    formula = np.array(
        [c.test.p_value(*at) for c, *at in zip(claims, sqrt_q, sqrt_qa, strict=True)]
    )
    two_sided = np.array([isinstance(claim.test, TwoSided) for claim in claims])

    def extremity(signed: Floats) -> Floats:
        return np.where(two_sided, np.abs(signed), np.maximum(signed, 0.0))

    threshold = extremity(sqrt_q * np.abs(sqrt_q)) - tie_tolerance(study.profiler)
    pool = design_pool(study, knots, "check", for_power=False)
    means = np.vstack(signal_means(study, pool.guides[column]))
    toys = pool.mixture.whole_turns(min(_FIRST_TOYS, most))
    while True:
        rows = (run or study.task.run)([pool], toys)[0]
        worked = ~np.isnan(rows).any(axis=1)
        if worked.mean() < 1 - MOST_FAILED:
            return None
        in_tail = extremity(pool.statistics(rows[worked], mu, "qtilde")) >= threshold
        weights = pool.weights(toys, means)[0][:, worked].reshape(-1, mu.size, worked.sum())
        p, error = tail_probability(weights, in_tail.T)
        if toys >= most or _is_clear(p, error, formula, study.settings.calculator == "auto"):
            break
        toys = pool.mixture.whole_turns(min(2 * toys, most))
    passed = not (p - error > FACTOR * formula).any()
    return Check(toys, passed, *map(as_floats, (mu, formula, p, error)))


def formulae_hold(check: Check | None) -> bool:
    """Whether toys agree within the factor, either way."""
    return check is not None and check.passed and not check.conservative


def tail_probability(weights: Floats, in_tail: NDArray[Any]) -> tuple[Floats, Floats]:
    """The largest over the kinds of ensemble, along the first axis; toys are along the last."""
    terms = weights * in_tail
    p, error = terms.mean(axis=-1), terms.std(axis=-1) / np.sqrt(terms.shape[-1])
    largest = np.argmax(p, axis=0)[None]
    return np.minimum(np.take_along_axis(p, largest, 0)[0], 1.0), np.take_along_axis(
        error, largest, 0
    )[0]


def _is_clear(p: Floats, error: Floats, formula: Floats, both_ways: bool) -> bool:
    too_large = (p - FACTOR * formula) / np.maximum(error, 1e-300)
    too_small = (formula / FACTOR - p) / np.maximum(error, 1e-300)
    beyond = np.append(too_large, too_small) if both_ways else too_large
    return bool(beyond.max() > _CLEAR or beyond.max() < -_CLEAR)

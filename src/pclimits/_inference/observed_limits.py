"""The asymptotic observed limits, with the scan that confirms them."""

from typing import NamedTuple

import numpy as np

from pclimits._errors import ComputationError, Notice
from pclimits._inference.study import MOST_ROUNDS, UNSTABLE, Study
from pclimits._likelihood.protocol import Floats, Search

_SCAN_POINTS = 30


class ObservedLimits(NamedTuple):
    unconstrained: float | None
    cls: float | None
    mu: Floats
    sqrt_q: Floats
    sqrt_qa: Floats
    notices: list[Notice]


def scan_points(limits: list[float | None]) -> Floats:
    """Even steps past the largest limit, and the limits themselves."""
    marks = np.array([limit for limit in limits if limit and np.isfinite(limit)])
    if not marks.size:
        return marks
    # A band that is far out must not take all the points from the part that matters.
    top = 1.15 * min(marks.max(), 6 * np.median(marks))
    even = np.linspace(0, top, _SCAN_POINTS + 1)
    even[0] = 0.05 * min(even[1], marks.min())
    apart = np.abs(even[:, None] - marks).min(axis=1) > 1e-3 * even
    # Where the test saturates, a p-value can rise again far out.
    beyond = [1.15, 2, 4, 10, 30, 100] if np.inf in limits else [1.15]
    return np.unique(np.concatenate([even[apart], marks, marks.max() * np.array(beyond)]))


def observed_limits(study: Study) -> ObservedLimits:
    """Limits, bands and scan are found again until they all belong to one profile."""
    tests = (study.tests.base, study.tests.cls)
    names = ("the unconstrained limit", "the CLs limit")
    limits: list[float | None] = [None, None]
    guesses: list[float | None] = [None, None]
    for _ in range(MOST_ROUNDS):
        bands, cls_bands, mu_min = study.expected
        if not study.blind:
            limits = list(map(study.upper_edge, tests, names, guesses))
        mu = scan_points([*limits, mu_min, bands.median, cls_bands.median, cls_bands.plus_two])
        sqrt_q, sqrt_qa = study.curves(mu, Search.SCREENED)
        guesses = [None, None]
        if study.reconcile() and limits != [np.inf, np.inf]:
            continue
        notices = []
        # The limit is the largest accepted mu, and a p-value need not fall steadily.
        for index, (test, limit) in enumerate(zip(tests, limits, strict=True)):
            if limit is not None:
                excess = test.significance(sqrt_q, sqrt_qa) - test.threshold
                accepted = mu[(mu > 1.01 * limit) & (excess < -0.01)]
                guesses[index] = accepted[-1] if accepted.size else None
                if (rejected := mu[(mu < 0.99 * limit) & (excess > 0.01)]).size:
                    message = (
                        f"The test behind {names[index]} rejects mu near {rejected[-1]:.3g}, but "
                        "accepts larger values. The limit is the largest value that it accepts."
                    )
                    notices.append(Notice("non-monotonic", message))
        if guesses == [None, None]:
            fitted = ~np.isnan(sqrt_q + sqrt_qa)
            curves = mu[fitted], sqrt_q[fitted], sqrt_qa[fitted]
            return ObservedLimits(limits[0], limits[1], *curves, notices[:1])
    raise ComputationError(UNSTABLE)

"""The asymptotic formulae of arXiv:1007.1727 and arXiv:1105.3166.

Throughout, `sqrt_q` is the square root of the profile likelihood ratio statistic, negative where
mu is below its best fit, and `sqrt_qa` is the same on the background-only Asimov data. For a
Gaussian measurement x they are (mu - x) / sigma and mu / sigma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from pclimits._likelihood.protocol import Floats

_LOG_2 = float(np.log(2))


class BaseTest(Protocol):
    """A test of mu that the power constraint can be applied to."""

    @property
    def threshold(self) -> float:
        """mu is above the limit where `significance` exceeds this."""

    def significance(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        """A measure that rises with mu, about linearly, so that Newton steps find the limit."""

    def p_value(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats: ...

    def band_sqrt_qa(self, sigmas: Floats) -> Floats:
        """The `sqrt_qa` at the limit of data that lie `sigmas` from the background."""


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    """log(Phi(top) / Phi(bottom)), which stays exact where both underflow."""
    return np.asarray(np.minimum(special.log_ndtr(top) - special.log_ndtr(bottom), 0.0))


def _bounded_sqrt_q(sigmas: Floats, sqrt_qa: Floats) -> Floats:
    """The `sqrt_q` of t-tilde for a Gaussian measurement that lies `sigmas` from the background."""
    below_zero = np.sqrt(np.abs(sqrt_qa * (sqrt_qa - 2 * sigmas)))
    return np.where(sigmas < 0, below_zero, sqrt_qa - sigmas)


@dataclass(frozen=True)
class OneSided:
    """The plain p-value, of q-tilde if `bounded` and otherwise of q."""

    alpha: float
    bounded: bool

    @property
    def threshold(self) -> float:
        return float(-special.ndtri(self.alpha))

    def significance(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            beyond = (sqrt_q**2 + sqrt_qa**2) / (2 * sqrt_qa)
        return np.where(self.bounded & (sqrt_q > sqrt_qa), beyond, sqrt_q)

    def p_value(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        return np.asarray(special.ndtr(-self.significance(np.maximum(sqrt_q, 0), sqrt_qa)))

    def expected_p_value(self, sigmas: Floats, sqrt_qa: Floats) -> Floats:
        return np.asarray(special.ndtr(sigmas - sqrt_qa))

    def clb(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        return np.asarray(special.ndtr(sqrt_qa - self.significance(np.maximum(sqrt_q, 0), sqrt_qa)))

    def band_sqrt_qa(self, sigmas: Floats) -> Floats:
        return np.maximum(self.threshold + sigmas, 0.0)

    def power(self, sqrt_qa: Floats) -> Floats:
        return np.asarray(special.ndtr(sqrt_qa - self.threshold))


@dataclass(frozen=True)
class CLs:
    one_sided: OneSided

    @property
    def threshold(self) -> float:
        return float(np.sqrt(-2 * np.log(self.one_sided.alpha)))

    def _log(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        t = self.one_sided.significance(sqrt_q, sqrt_qa)
        return _log_ratio(-t, sqrt_qa - t)

    def significance(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        return np.sqrt(-2 * self._log(sqrt_q, sqrt_qa))

    def p_value(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        return np.exp(self._log(np.maximum(sqrt_q, 0), sqrt_qa))

    def expected_p_value(self, sigmas: Floats, sqrt_qa: Floats) -> Floats:
        return np.exp(_log_ratio(sigmas - sqrt_qa, sigmas))

    def band_sqrt_qa(self, sigmas: Floats) -> Floats:
        return np.asarray(sigmas - special.ndtri(self.one_sided.alpha * special.ndtr(sigmas)))


@dataclass(frozen=True)
class TwoSided:
    """Feldman and Cousins' test, t-tilde. The lower edge is at minus the threshold."""

    alpha: float

    @property
    def threshold(self) -> float:
        return float(-special.ndtri(self.alpha / 2))

    def _log(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        size = np.abs(sqrt_q)
        downward = OneSided(self.alpha, bounded=True).significance(size, sqrt_qa)
        return np.asarray(np.logaddexp(special.log_ndtr(-size), special.log_ndtr(-downward)))

    def significance(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        return np.asarray(-np.sign(sqrt_q) * special.ndtri_exp(self._log(sqrt_q, sqrt_qa) - _LOG_2))

    def p_value(self, sqrt_q: Floats, sqrt_qa: Floats) -> Floats:
        return np.exp(self._log(sqrt_q, sqrt_qa))

    def expected_p_value(self, sigmas: Floats, sqrt_qa: Floats) -> Floats:
        return self.p_value(_bounded_sqrt_q(sigmas, sqrt_qa), sqrt_qa)

    def _excludes_from_above(self, sigmas: Floats, sqrt_qa: Floats) -> Floats:
        return self.significance(_bounded_sqrt_q(sigmas, sqrt_qa), sqrt_qa) - self.threshold

    def band_sqrt_qa(self, sigmas: Floats) -> Floats:
        finite = np.where(np.isfinite(sigmas), sigmas, 0.0)
        low = np.maximum(finite, 0.0)
        edge = _bisect(
            lambda a: self._excludes_from_above(finite, a), low, low + self.threshold + 1
        )
        return np.where(np.isfinite(sigmas), edge, 0.0)

    def power(self, sqrt_qa: Floats) -> Floats:
        """The probability that the upper edge falls below mu."""
        sigmas = _bisect(
            lambda x: -self._excludes_from_above(x, sqrt_qa), 0 * sqrt_qa - 40, sqrt_qa
        )
        return np.asarray(special.ndtr(sigmas))


def sqrt_qa_for_power(test: BaseTest, power: float) -> float:
    return float(test.band_sqrt_qa(special.ndtri(np.array([power])))[0])


def _bisect(rising: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    for _ in range(45):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def chi2_log_cls(sqrt_q: Floats, sqrt_q0: float, *, bounded: bool) -> Floats:
    """log CLs with no Asimov data: `sqrt_q0` squared is the statistic at mu = 0."""
    s = np.maximum(sqrt_q, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        delta = np.where(bounded & (s > sqrt_q0), (sqrt_q0**2 - s**2) / (2 * s), sqrt_q0 - s)
    return _log_ratio(-delta - s, -delta)

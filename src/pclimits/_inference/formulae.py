"""The asymptotic formulae of arXiv:1007.1727 and arXiv:1105.3166.

Throughout, `root` is the square root of the profile likelihood ratio statistic, negative where
mu is below its best fit, and `asimov` is the same on the background-only Asimov data. For a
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

    def significance(self, root: Floats, asimov: Floats) -> Floats:
        """A measure that rises with mu, about linearly, so that Newton steps find the limit."""

    def p_value(self, root: Floats, asimov: Floats) -> Floats: ...

    def band_asimov(self, sigmas: Floats) -> Floats:
        """The `asimov` at the limit of data that lie `sigmas` from the background."""


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    """log(Phi(top) / Phi(bottom)), which stays exact where both underflow."""
    return np.asarray(np.minimum(special.log_ndtr(top) - special.log_ndtr(bottom), 0.0))


def _bounded_root(sigmas: Floats, asimov: Floats) -> Floats:
    """The `root` of t-tilde for a Gaussian measurement that lies `sigmas` from the background."""
    below_zero = np.sqrt(np.abs(asimov * (asimov - 2 * sigmas)))
    return np.where(sigmas < 0, below_zero, asimov - sigmas)


@dataclass(frozen=True)
class OneSided:
    """The plain p-value, of q-tilde if `bounded` and otherwise of q."""

    alpha: float
    bounded: bool

    @property
    def threshold(self) -> float:
        return float(-special.ndtri(self.alpha))

    def significance(self, root: Floats, asimov: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            beyond = (root**2 + asimov**2) / (2 * asimov)
        return np.where(self.bounded & (root > asimov), beyond, root)

    def p_value(self, root: Floats, asimov: Floats) -> Floats:
        return np.asarray(special.ndtr(-self.significance(np.maximum(root, 0), asimov)))

    def expected_p_value(self, sigmas: Floats, asimov: Floats) -> Floats:
        return np.asarray(special.ndtr(sigmas - asimov))

    def clb(self, root: Floats, asimov: Floats) -> Floats:
        return np.asarray(special.ndtr(asimov - self.significance(np.maximum(root, 0), asimov)))

    def band_asimov(self, sigmas: Floats) -> Floats:
        return np.maximum(self.threshold + sigmas, 0.0)

    def power(self, asimov: Floats) -> Floats:
        return np.asarray(special.ndtr(asimov - self.threshold))


@dataclass(frozen=True)
class CLs:
    plain: OneSided

    @property
    def threshold(self) -> float:
        return float(np.sqrt(-2 * np.log(self.plain.alpha)))

    def _log(self, root: Floats, asimov: Floats) -> Floats:
        t = self.plain.significance(root, asimov)
        return _log_ratio(-t, asimov - t)

    def significance(self, root: Floats, asimov: Floats) -> Floats:
        return np.sqrt(-2 * self._log(root, asimov))

    def p_value(self, root: Floats, asimov: Floats) -> Floats:
        return np.exp(self._log(np.maximum(root, 0), asimov))

    def expected_p_value(self, sigmas: Floats, asimov: Floats) -> Floats:
        return np.exp(_log_ratio(sigmas - asimov, sigmas))

    def band_asimov(self, sigmas: Floats) -> Floats:
        return np.asarray(sigmas - special.ndtri(self.plain.alpha * special.ndtr(sigmas)))


@dataclass(frozen=True)
class TwoSided:
    """Feldman and Cousins' test, t-tilde. The lower edge is at minus the threshold."""

    alpha: float

    @property
    def threshold(self) -> float:
        return float(-special.ndtri(self.alpha / 2))

    def _log(self, root: Floats, asimov: Floats) -> Floats:
        size = np.abs(root)
        downward = OneSided(self.alpha, bounded=True).significance(size, asimov)
        return np.asarray(np.logaddexp(special.log_ndtr(-size), special.log_ndtr(-downward)))

    def significance(self, root: Floats, asimov: Floats) -> Floats:
        return np.asarray(-np.sign(root) * special.ndtri_exp(self._log(root, asimov) - _LOG_2))

    def p_value(self, root: Floats, asimov: Floats) -> Floats:
        return np.exp(self._log(root, asimov))

    def expected_p_value(self, sigmas: Floats, asimov: Floats) -> Floats:
        return self.p_value(_bounded_root(sigmas, asimov), asimov)

    def _excludes_from_above(self, sigmas: Floats, asimov: Floats) -> Floats:
        return self.significance(_bounded_root(sigmas, asimov), asimov) - self.threshold

    def band_asimov(self, sigmas: Floats) -> Floats:
        finite = np.where(np.isfinite(sigmas), sigmas, 0.0)
        low = np.maximum(finite, 0.0)
        edge = _bisect(
            lambda a: self._excludes_from_above(finite, a), low, low + self.threshold + 1
        )
        return np.where(np.isfinite(sigmas), edge, 0.0)

    def power(self, asimov: Floats) -> Floats:
        """The probability that the upper edge falls below mu."""
        sigmas = _bisect(lambda x: -self._excludes_from_above(x, asimov), 0 * asimov - 40, asimov)
        return np.asarray(special.ndtr(sigmas))


def _bisect(rising: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    for _ in range(45):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def chi2_log_cls(root: Floats, null_root: float, *, bounded: bool) -> Floats:
    """log CLs with no Asimov data: `null_root` squared is the statistic at mu = 0."""
    s = np.maximum(root, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        delta = np.where(bounded & (s > null_root), (null_root**2 - s**2) / (2 * s), null_root - s)
    return _log_ratio(-delta - s, -delta)

"""The inference code against the closed forms of arXiv:1105.3166."""

import csv

import numpy as np
import pytest
from gaussian_profiler import GaussianProfiler, coverage, hypotest, limits, study
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from pclimits import ComputationError
from pclimits._inference.procedures import set_limits
from pclimits._likelihood.protocol import Search

SIGMAS = np.arange(-2, 3)


@given(
    st.floats(-6, 30),
    st.sampled_from([1e-6, 1.0, 3e5]),
    st.sampled_from([0.68, 0.9, 0.95, 0.9999]),
    st.sampled_from([0.0, 0.01, norm.cdf(-1), 0.5, 0.9]),
    st.sampled_from(["qtilde", "q"]),
)
def test_equations_10_12_14_and_16(x, sigma, cl, min_power, test_stat):
    found = limits(
        x * sigma, GaussianProfiler(sigma), cl=cl, min_power=min_power, test_stat=test_stat
    )
    z = norm.ppf(cl)
    near = {"rel": 1e-5, "abs": 3e-3 * sigma * (abs(x + z) < 3e-3)}
    mu_min = sigma * max(norm.ppf(min_power) + z, 0)

    assert found.pcl.unconstrained == pytest.approx(sigma * max(x + z, 0), **near)
    assert found.scan.power == pytest.approx(norm.cdf(np.array(found.scan.mu) / sigma - z))
    assert found.pcl.mu_min == pytest.approx(mu_min, rel=1e-5)
    limit = mu_min if x < norm.ppf(min_power) else sigma * max(x + z, 0)
    assert found.pcl.limit == pytest.approx(limit, **near)
    assert found.pcl.expected_unconstrained == pytest.approx(
        sigma * np.maximum(SIGMAS + z, 0), rel=1e-5
    )
    # CLs is the flat-prior Bayesian limit.
    assert found.cls.limit == pytest.approx(
        sigma * (x + norm.isf((1 - cl) * norm.cdf(x))), rel=1e-4
    )


def test_empty_interval_is_a_result():
    pcl = limits(-2.0).pcl
    assert (pcl.unconstrained, pcl.empty, pcl.constrained) == (0, True, True)
    assert pcl.limit == pytest.approx(0.645, abs=1e-3)
    assert limits(-1.6).pcl.empty is False


def test_limit_of_zero_is_warned_of():
    found = limits(-2.0, min_power=0.01)
    assert found.pcl.limit == 0
    assert [notice.code for notice in found.notices] == ["empty-limit"]


@pytest.mark.parametrize("mu", [1e-9, 1e-4, 0.3, 0.7, 4.0])
def test_p_values_and_verdicts(mu):
    x = -2.0
    found = hypotest(study(x), mu)
    assert found.p_mu == pytest.approx(norm.cdf(x - mu), rel=1e-6)
    assert found.clb == pytest.approx(norm.cdf(x), rel=1e-6)
    assert found.expected_p_mu == pytest.approx(norm.cdf(SIGMAS - mu), rel=1e-6)
    verdicts = found.excluded
    assert (verdicts.unconstrained, verdicts.pcl, verdicts.cls) == (True, mu > 0.645, mu > 1.05)


def test_chi2_shortcut_gives_speys_value():
    # Signal 3, background 2, sigma 1.5 and 2 observed.
    found = hypotest(study(0.0, GaussianProfiler(0.5), calculator="chi2"), 1.0)
    assert 1 - found.cls == pytest.approx(0.811, abs=5e-4)
    assert 1 - hypotest(study(0.0, GaussianProfiler(0.5)), 1.0).cls == pytest.approx(
        0.954, abs=5e-4
    )
    limit = limits(0.0, calculator="chi2").cls.limit
    assert norm.cdf(-limit / 2) / norm.cdf(limit / 2) == pytest.approx(0.05, rel=1e-4)


def test_unified_rows_of_cousins_table(shared):
    with (shared / "reference/cousins-table-1.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 62
    for row in rows:
        pcl = limits(float(row["x0"]), two_sided=True, cl=0.9).pcl
        wanted = float(row["unified_low"]), float(row["unified_high"])
        assert (pcl.lower, pcl.unconstrained) == pytest.approx(wanted, abs=0.01)
        assert pcl.mu_min == pytest.approx(0.81, abs=0.005)


def test_two_sided_power_is_the_minimum_power_at_mu_min():
    found = limits(0.3, two_sided=True, cl=0.9, min_power=0.3)
    assert found.scan.power[found.scan.mu.index(found.pcl.mu_min)] == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "two_sided"),
    [
        ({"power": "toys"}, False),
        ({"power": "toys"}, True),
        ({"calculator": "toys"}, False),
        ({"calculator": "toys"}, True),
        ({"calculator": "toys", "test_stat": "q"}, False),
        ({"calculator": "toys", "test_stat": "lep"}, False),
    ],
)
def test_toys_agree_with_the_formulae(options, two_sided):
    x = 2.2 if two_sided else -0.4
    toys, exact = limits(x, two_sided=two_sided, **options), limits(x, two_sided=two_sided)
    pairs = [(toys.pcl, exact.pcl, name) for name in ("mu_min", "unconstrained", "lower")]
    pairs += [(toys.pcl, exact.pcl, "expected_unconstrained"), (toys.cls, exact.cls, "limit")]
    for found, wanted, name in [*pairs, (toys.cls, exact.cls, "expected")]:
        if (error := getattr(found, f"{name}_error")) is not None:
            difference = np.abs(np.subtract(getattr(found, name), getattr(wanted, name)))
            assert (difference <= 3.5 * np.array(error)).all(), name
    assert 0 < toys.pcl.mu_min_error < 0.04
    if not two_sided:  # empty intervals stay in the ensemble
        assert toys.toys.limits.count(0.0) == pytest.approx(500, abs=120)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"power": "toys"}, {"calculator": "toys"}])
def test_reported_errors_match_the_scatter_over_seeds(options):
    runs = [limits(0.2, toys=2000, seed=seed, **options) for seed in range(80)]
    names = [("pcl", "mu_min")]
    if "calculator" in options:
        names += [("pcl", "unconstrained"), ("cls", "limit")]
    for part, name in names:
        values, errors = (
            [getattr(getattr(run, part), key) for run in runs] for key in (name, f"{name}_error")
        )
        # The scatter of 80 values is itself uncertain by 8%.
        assert np.std(values, ddof=1) / np.sqrt(np.mean(np.square(errors))) == pytest.approx(
            1, abs=0.25
        )


def test_coverage_is_that_of_the_papers_figure_3():
    mu = [0.0, 0.6, 0.7, 3.0]
    found = coverage(study(0.0), mu, 1)
    assert found.pcl.coverage[:2] == (1.0, 1.0)
    assert found.pcl.coverage[2:] == pytest.approx([0.95] * 2, abs=0.007)
    assert found.unconstrained.coverage == pytest.approx([0.95] * 4, abs=0.007)
    assert found.unconstrained.spurious_exclusion == pytest.approx(norm.cdf(-1), abs=0.012)
    assert found.pcl.spurious_exclusion == 0
    power = norm.cdf(np.array(mu) - norm.ppf(0.95))
    assert found.unconstrained.background_exclusion == pytest.approx(power, abs=0.012)
    assert min(found.cls.coverage[:3]) > 0.99


class Fragile(GaussianProfiler):
    """Fails on data above `edge`, unless the search is at least `enough`."""

    def __init__(self, edge, enough=3):
        super().__init__()
        self.edge, self.enough = edge, enough

    def conditional_fit(self, data, mu, start, search):
        fits = super().conditional_fit(data, mu, start, search)
        fits.deviance[(data[:, 0] > self.edge) & (search < self.enough)] = np.nan
        return fits


def test_failed_toys_are_retried_counted_and_reported():
    assert limits(0, Fragile(1.0, Search.THOROUGH), power="toys", toys=1000).toys.failed == 0
    case = study(0, Fragile(2.8), power="toys", toys=4000)
    found = set_limits(case)
    toys = found.toys
    assert (
        toys.failed
        == (case.profiler.draw(np.zeros(1), case.settings.seed, 1, range(4000)) > 2.8).sum()
        > 0
    )
    assert len(toys.limits) == 4000 - toys.failed
    assert [notice.code for notice in found.notices] == ["failed-toys"]
    with pytest.raises(ComputationError, match="more than 1%"):
        limits(0, Fragile(1.5), power="toys", toys=1000)


def test_failed_fit_to_the_data_gives_no_limit():
    with pytest.raises(ComputationError, match="failed, from every start"):
        limits(2.0, Fragile(1.0))


def test_free_fit_is_redone_when_a_conditional_fit_beats_it():
    class Lazy(GaussianProfiler):
        def fit(self, data, start, search, *, negative=False):
            if (start == 0).all():  # stuck where it started
                return self.conditional_fit(data, start[:, 0], start, search)
            return super().fit(data, start, search, negative=negative)

    case = study(1.5, Lazy())
    assert set_limits(case).pcl.unconstrained == pytest.approx(1.5 + norm.ppf(0.95), rel=1e-5)
    assert case.mu_hat == 1.5


def test_limit_is_the_largest_accepted_mu():
    class Dipping(GaussianProfiler):
        def conditional_fit(self, data, mu, start, search):
            fits = super().conditional_fit(data, mu, start, search)
            dip = (data[:, 0] != 0) & (mu > 3) & (mu < 3.5)
            fits.deviance[dip], fits.slope[dip] = 1.0, 0.0
            return fits

    found = limits(0.1, Dipping())
    assert found.pcl.unconstrained == pytest.approx(3.5, rel=1e-5)
    assert [notice.code for notice in found.notices] == ["non-monotonic"]


def test_a_band_edge_that_fails_does_not_cost_the_limit():
    class Brittle(GaussianProfiler):
        def conditional_fit(self, data, mu, start, search):
            fits = super().conditional_fit(data, mu, start, search)
            fits.deviance[mu > 3.3] = np.nan
            return fits

    found = limits(0.1, Brittle())
    assert found.pcl.limit == pytest.approx(0.1 + norm.ppf(0.95), rel=1e-5)
    assert found.cls.limit == pytest.approx(limits(0.1).cls.limit, rel=1e-5)
    assert (found.pcl.expected_unconstrained, found.cls.expected) == (None, None)
    assert {notice.code for notice in found.notices} == {"failed-band"}

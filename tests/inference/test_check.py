"""The check of the formulae, the causes that it names, and the calculator that it chooses."""

import json
from dataclasses import replace

import pytest
from gaussian_profiler import limits
from hypothesis import given, settings
from hypothesis import strategies as st
from models import SEEDS, codes, counting, histosys, loaded, nearly_gaussian, normsys, ordinary
from scipy.stats import poisson

import pclimits
from pclimits._inference.toys.sequential import Budget

SLOW = pytest.mark.slow


def same_side():
    shifts = [histosys(f"generator{i}", [1030], [1030]) for i in range(8)]
    return counting(1000, 1000, *shifts, normsys("even", 1.01, 0.99), signal=50)


def message(result, code):
    return result.warnings[codes(result).index(code)].message


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("x", [-2.5, 0.0, 3.0])
def test_a_gaussian_passes(x, two_sided):
    check = limits(x, two_sided=two_sided, check=True).check
    assert (check.passed, check.conservative) == (True, False)
    for formula, toys, error in zip(check.p_mu, check.toy_p_mu, check.toy_p_mu_error, strict=True):
        assert toys == pytest.approx(formula, abs=3.5 * error)


def test_it_changes_no_limit_and_is_off_in_python():
    plain, checked = (pclimits.upper_limit(*same_side(), check=on) for on in (None, True))
    assert plain.check is None
    assert (checked.pcl, checked.cls, checked.scan) == (plain.pcl, plain.cls, plain.scan)
    assert checked == pclimits.upper_limit(*same_side(), check=True, jobs=1)


def test_few_events_fail_by_as_much_as_exact_sums_say():
    result = pclimits.upper_limit(*counting(0, 0.5), check=True)
    check = result.check
    for mu, toys, error in zip(check.mu, check.toy_p_mu, check.toy_p_mu_error, strict=True):
        assert toys == pytest.approx(poisson.cdf(0, 0.5 + mu), abs=3.5 * error)
    assert not check.passed
    assert "the small number of events" in message(result, "formulae-fail")
    assert "--symmetrise" not in message(result, "formulae-fail")
    assert "95% above" not in str(result)


def test_same_side_systematics_are_named():
    text = message(pclimits.upper_limit(*same_side(), check=True), "formulae-fail")
    assert all(word in text for word in ("'generator0'", "--calculator auto", "--symmetrise"))
    assert "'even'" not in text
    assert "number of events" not in text


def test_a_passed_check_replaces_the_warning_of_few_events():
    arguments = counting(9, 8, normsys("rate", 1.3, 0.7))
    unchecked = pclimits.upper_limit(*arguments)
    assert "--power toys" not in message(unchecked, "low-counts")
    checked = pclimits.upper_limit(*arguments, check=True)
    assert (checked.check.passed, codes(checked)) == (True, [])


def test_a_conservative_limit_is_called_so():
    result = pclimits.upper_limit(*ordinary(), check=True)
    check = replace(result.check, cls=0.8 * result.cls.limit)
    assert "conservative" in str(replace(result, check=check))
    assert "conservative" not in str(result)


@pytest.mark.parametrize(("n", "background"), [(0, 3), (1, 5), (6, 0.5)])
def test_it_gives_the_limits_of_exact_sums(n, background):
    check = pclimits.upper_limit(*counting(n, background), check=True).check
    exact = {
        "pcl": pclimits.poisson.interval(n, background=background, method="pcl")[1],
        "cls": pclimits.poisson.interval(n, background=background, method="cls")[1],
        "mu_min": pclimits.poisson.mu_min(background=background),
    }
    for name, value in exact.items():
        assert getattr(check, name) == pytest.approx(
            value, abs=3.5 * getattr(check, f"{name}_error")
        )
    # With an excess, the formulae's mu_min is far off, but it plays no part.
    assert check.passed == (n == 6)


def test_a_pass_says_how_well_it_has_tested():
    result = pclimits.upper_limit(*ordinary(), check=True)
    rough = replace(result.check, pcl=result.pcl.limit, pcl_error=0.25 * result.pcl.limit)
    words = " ".join(str(replace(result, check=rough)).split())
    assert "at most 34% too strong. That is a weak test" in words


def test_it_works_when_blind():
    result = pclimits.upper_limit(*counting(0, 0.8), expected="apriori", check=True)
    check, exact = result.check, pclimits.poisson.mu_min(background=0.8)
    assert (check.passed, check.pcl, check.cls) == (False, None, None)
    assert check.mu_min == pytest.approx(exact, abs=3.5 * check.mu_min_error)
    assert "--check" not in str(result)


@pytest.mark.parametrize("options", [{"check": True}, {"calculator": "auto"}])
def test_below_the_best_fit_the_p_value_is_a_convention(options):
    arguments = counting(58, 50, normsys("rate", 1.1, 0.9), signal=20)
    plain, found = (pclimits.hypotest(0.05, *arguments, **more) for more in ({}, options))
    assert (found.check.passed, found.cls, codes(found)) == (True, plain.cls, [])


@pytest.mark.parametrize("options", [{"check": True}, {"calculator": "auto"}])
def test_without_toys_the_formulae_stand_with_a_warning(options, monkeypatch):
    monkeypatch.setattr("pclimits._inference.toys.sampler.drawing_work", lambda sigma: 10.0)
    result = pclimits.upper_limit(*counting(0, 0.5), **options)
    assert (result.check, result.pcl) == (None, pclimits.upper_limit(*counting(0, 0.5)).pcl)
    assert codes(result) == ["low-counts", "not-checked"]


def test_the_budget_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr("pclimits._inference.calculators.auto.AUTO_BUDGET", Budget(0.01, 10**6))
    first, second = (pclimits.upper_limit(*same_side(), calculator="auto", jobs=n) for n in (1, 3))
    assert first == second
    assert codes(first).count("too-few-toys") == 1
    explicit = pclimits.upper_limit(*same_side(), calculator="auto", precision=0.02)
    assert explicit.pcl.limit_error <= 0.02 * explicit.pcl.limit
    assert explicit.pcl.mu_min_error <= 0.02 * explicit.pcl.mu_min


def test_auto_keeps_the_formulae_where_they_hold():
    arguments = nearly_gaussian(0.5)
    auto, plain = (pclimits.upper_limit(*arguments, calculator=c) for c in ("auto", "asymptotic"))
    assert (auto.provenance.calculator, auto.toys) == ("asymptotic", None)
    assert (auto.pcl, auto.cls) == (plain.pcl, plain.cls)


@settings(max_examples=8)
@given(st.integers(0, 12), st.floats(0.2, 12), SEEDS)
def test_neither_the_seed_nor_the_choice_makes_a_limit_jump(n, background, seed):
    result = pclimits.upper_limit(*counting(n, background), calculator="auto", seed=seed, jobs=1)
    exact = pclimits.poisson.interval(n, background=background, method="cls")[1]
    assert result.cls.limit == pytest.approx(exact, rel=0.06)


def test_auto_takes_toys_where_they_do_not(tmp_path):
    result = pclimits.upper_limit(*counting(0, 0.5), calculator="auto")
    assert (result.provenance.calculator, result.check.passed) == ("toys", False)
    assert result.cls.limit == pytest.approx(2.9957, abs=3.5 * result.cls.limit_error)
    assert codes(result) == []
    result.save(tmp_path / "result.json")
    assert pclimits.read(tmp_path / "result.json") == result


def test_the_commands_check_by_default_but_grids_do_not(cli, repository):
    workspace, scan = (
        repository / "workspaces/multichannel.json",
        repository / "workspaces/mass_scan",
    )

    def document(*words):
        return json.loads(cli(*words, "--json").stdout)

    assert document("limit", workspace)["check"]["passed"] is True
    assert document("interval", workspace)["check"]["passed"] is True
    assert document("limit", workspace, "--no-check").get("check") is None
    assert document("grid", scan, "-j", 1)["points"][0]["result"].get("check") is None


def test_a_grid_chooses_at_each_point(tmp_path):
    for name, (n, background) in {"few_100": (0, 0.5), "many_200": (40_000, 40_000)}.items():
        _, model = counting(n, background)
        spec = {
            **model.spec,
            "observations": [{"name": "region", "data": [n]}],
            "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
            "version": "1.0.0",
        }
        (tmp_path / f"{name}.json").write_text(json.dumps(spec))
    grid = pclimits.grid(tmp_path, calculator="auto", jobs=1)
    assert [point.result.provenance.calculator for point in grid.points] == ["toys", "asymptotic"]


@pytest.mark.parametrize(
    ("source", "region", "signal", "toys", "error", "cause"),
    [
        ("sbottom", "RegionC", "sbottom_500_180_50", 0.55, 0.01, "the same way"),
        ("sbottom", "RegionC", "sbottom_800_780_650", 0.14, 0.01, "the same way"),
        ("sbottom", "RegionB", "sbottom_1300_205_60", 0.23, 0.01, "the same way"),
        pytest.param("1Lbb", None, "C1N2_Wh_hbb_200_25", 0.12, 0.01, "the same way", marks=SLOW),
        pytest.param("1Lbb", None, "C1N2_Wh_hbb_400_150", 0.14, 0.01, "at its bound", marks=SLOW),
    ],
)
def test_published_points_where_the_formulae_fail(
    shared, source, region, signal, toys, error, cause
):
    """The toys' p-values at the CLs limit were computed elsewhere."""
    arguments = loaded(shared / f"hepdata/{source}.tar.gz", region=region, signal=signal)
    result = pclimits.upper_limit(*arguments, check=True)
    at = result.check.mu.index(result.cls.limit)
    both = (error**2 + result.check.toy_p_mu_error[at] ** 2) ** 0.5
    assert result.check.toy_p_mu[at] == pytest.approx(toys, abs=3 * both)
    assert cause in message(result, "formulae-fail")

"""Fits that end on an edge, the fit with mu held, and the parts of the error."""

import copy
import json
import subprocess
import sys

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import MU, built, check_case, codes, expected_cases, modifier, normsys, sample
from scipy import optimize

import pclimits

K = modifier("k", "normfactor")


def workspace(channels, counts):
    return {
        "version": "1.0.0",
        "channels": [{"name": name, "samples": own} for name, own in channels.items()],
        "observations": [{"name": name, "data": own} for name, own in counts.items()],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    }


def test_fits_that_once_gave_wrong_numbers(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults/fit-results")
    for case in expected_cases(shared / "faults/fit-results").values():
        check_case(cli, case)


@pytest.mark.slow
def test_scripts_that_once_failed(shared, tmp_path):
    for script in (shared / "faults/fit-results").glob("*.py"):
        run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr


def on_an_edge(seed):
    """A deficit presses mu against 0, and often a second free background too."""
    random = np.random.default_rng(seed)
    top, fake = random.uniform(20, 80, 4), random.uniform(2, 9, 4) * [0, 1, 1, 0]
    signal = np.array([0, 0, 0.3, 4.0]) * random.uniform(0.5, 2)
    counts = np.round(top + fake * random.choice([-1, 2]) - [0, 0, 0, 0.5] * top).tolist()
    samples = [
        sample("s", signal.tolist(), MU),
        sample(
            "top", top.tolist(), normsys("x", 1.2, 0.85), modifier("stat", "staterror", [2] * 4)
        ),
        sample("fake", fake.tolist(), K),
    ]
    return workspace({"SR": samples}, {"SR": counts})


@pytest.mark.parametrize("seed", range(8))
def test_errors_on_an_edge_are_those_of_the_profile(seed):
    data, model = built(on_an_edge(seed))
    result = pclimits.fit(data, model)
    best, errors = np.array([[p.value, p.error] for p in result.parameters]).T
    names, pressed = (
        model.config.par_names,
        (best == 0) & (np.array(model.config.suggested_init()) == 1),
    )
    assert pressed[names.index("mu")]

    ranges = [{"x": (-5, 5), "k": (-1, 10)}.get(name, (0.5, 1.5)) for name in names]

    def least(index, value):
        held = pressed | (np.arange(best.size) == index)
        start = np.where(np.arange(best.size) == index, value, best)
        bounds = np.where(held[:, None], start[:, None], ranges)
        return optimize.minimize(lambda x: -2 * model.logpdf(x, data)[0], start, bounds=bounds).fun

    # Small steps, and no other bounds: an error describes the curvature at the best fit.
    floor = -2 * model.logpdf(best, data)[0]
    for index in (names.index("x"), names.index("stat[3]")):
        rises = [least(index, best[index] + side * errors[index]) - floor for side in (-0.1, 0.1)]
        assert np.mean(rises) == pytest.approx(0.01, rel=0.03)


def with_empty_bin(spec):
    spec["channels"].append({"name": "void", "samples": [sample("top", [0.0])]})
    spec["observations"].append({"name": "void", "data": [0]})


def with_idle_parameters(spec):
    idle = modifier("idle", "normfactor"), normsys("unused", 1.1, 0.9)
    spec["channels"][0]["samples"].append(sample("nothing", [0.0] * 4, *idle))


def with_another_name(spec):
    spec["channels"][0]["name"] = spec["observations"][0]["name"] = "A"


def numbers(result):
    total, goodness = result.yields[0].total.postfit, result.goodness_of_fit
    return [
        result.mu_hat,
        result.mu_error,
        total.total,
        total.total_error,
        *vars(goodness).values(),
    ][:7]


@given(
    st.integers(0, 10**6),
    st.sampled_from([with_empty_bin, with_idle_parameters, with_another_name]),
)
def test_what_does_nothing_changes_no_number(seed, change):
    changed = copy.deepcopy(spec := on_an_edge(seed))
    change(changed)
    before, after = (numbers(pclimits.fit(*built(each))) for each in (spec, changed))
    assert after == pytest.approx(before, rel=2e-3, abs=1e-5)


def test_a_source_with_no_signal_changes_no_limit():
    other = workspace({"far": [sample("b", [9.0], normsys("own", 1.1, 0.9))]}, {"far": [11]})
    alone, joined = pclimits.load(on_an_edge(1)), pclimits.combine(on_an_edge(1), other)
    first, second = (pclimits.upper_limit(*built(dict(each))) for each in (alone, joined))
    assert second.cls.limit == pytest.approx(first.cls.limit, rel=1e-3)


def regions(in_signal_region):
    channels = {
        "CR": [sample("top", [80.0], K)],
        "SR": [sample("s", [5.0], MU), sample("top", [20.0], K)],
    }
    return workspace(channels, {"CR": [100], "SR": [in_signal_region]})


@pytest.mark.parametrize("engine", ["compiled", "pyhf"])
def test_the_background_only_fit_has_its_closed_form(engine):
    whole = pclimits.fit(*built(regions(44)), mu=0, engine=engine)
    found = whole.yields[1].background.postfit
    assert (found.total, found.total_error) == pytest.approx((144 / 5, 12 / 5), rel=2e-3)
    assert (whole.held_mu, whole.mu_hat, whole.goodness_of_fit.dof) == (0, None, 1)

    blind = pclimits.fit(*built(regions(44)), mu=0, blind="SR", engine=engine)
    found = blind.yields[1].background.postfit
    assert (found.total, found.total_error) == pytest.approx((100 / 4, 10 / 4), rel=2e-3)
    assert blind == pclimits.fit(*built(regions(7)), mu=0, blind="SR", engine=engine)


def test_the_background_only_fit_is_written_in_every_format(tmp_path):
    result = pclimits.fit(*built(regions(44)), mu=0, blind="SR")
    for suffix in ("json", "root", "csv", "tex", "png", "html"):
        result.save(tmp_path / f"fit.{suffix}")
    assert pclimits.read(tmp_path / "fit.root") == result
    table = (tmp_path / "fit.tex").read_text()
    assert r"Total background & 100 $\pm$ 10 & 25.0 $\pm$ 2.5" in table
    assert "Observed & 100 & --" in table


def test_a_factor_that_only_a_product_determines_is_named_when_blind():
    spec = regions(44)
    spec["channels"][0]["samples"][0]["modifiers"].append(modifier("t", "normfactor"))
    assert "blind-factor" in codes(pclimits.fit(*built(spec), blind="SR"))


def test_the_parts_of_a_gaussian_error_add_in_quadrature():
    shifts = [normsys("jes", 1.004, 1 / 1.004), normsys("pdf", 1.003, 1 / 1.003)]
    spec = workspace(
        {"SR": [sample("s", [1e3], MU), sample("b", [1e6], *shifts)]}, {"SR": [1.02e6]}
    )
    result = pclimits.fit(*built(spec), breakdown=True, groups={"jets": "j*"})
    wanted = {"total": 26.02**0.5, "statistical": 1.01, "systematic": 5, "jets": 4}
    found = {part.name: (part.down + part.up) / 2 for part in result.breakdown}
    assert found == pytest.approx(wanted, rel=0.005)
    with pytest.raises(pclimits.InputError, match="no parameter matches 'x"):
        pclimits.fit(*built(spec), breakdown=True, groups={"none": "x*"})


def test_a_datacards_groups_are_parts_too(cli, tmp_path):
    lines = ["bin a", "observation 9", "bin a a", "process s b", "process 0 1", "rate 3 10"]
    (tmp_path / "c.txt").write_text("\n".join([*lines, "x lnN - 1.2", "theory group = x"]))
    parts = json.loads(cli("fit", tmp_path / "c.txt", "--breakdown", "--json").stdout)["breakdown"]
    assert [part["name"] for part in parts][2:] == ["systematic", "theory"]
    assert parts[3]["up"] == pytest.approx(parts[2]["up"])
    assert parts[0]["down"] is None  # the best fit is 0


def test_uncertainties_on_ones_own_signal(tmp_path):
    background = workspace({"SR": [sample("b", [10.0, 4.0])]}, {"SR": [9, 5]})
    by_hand = copy.deepcopy(background)
    errors = modifier("e", "staterror", [0.6, 0.5]), normsys("u", 1.2, 1 / 1.2)
    by_hand["channels"][0]["samples"].append(sample("s", [3.0, 2.0], MU, *errors))
    wanted = pclimits.upper_limit(*built(by_hand)).cls.limit
    (tmp_path / "y.csv").write_text("channel,yield,error\nSR,3,20%\nSR,2,0.5\n")
    for yields in ("SR=3+-0.6,2±25%", {"SR": ["3 +/- 0.6", "2+-0.5"]}, tmp_path / "y.csv"):
        found = pclimits.load(background, yields=yields, signal_uncertainty="20%")
        assert pclimits.upper_limit(*built(dict(found))).cls.limit == pytest.approx(wanted, 1e-4)
    with pytest.raises(pclimits.InputError, match="over 100%"):
        pclimits.load(background, yields="SR=3,2", signal_uncertainty=20)


def test_pyhfs_own_limit_with_the_best_fit_at_zero():
    model = pyhf.simplemodels.uncorrelated_background([12.0, 11.0], [50.0, 52.0], [3.0, 7.0])
    pyhf.set_backend("numpy", pclimits.optimizer())
    try:
        with np.errstate(all="ignore"):
            found = pyhf.infer.intervals.upper_limits.upper_limit(
                [51, 48, *model.config.auxdata], model
            )
    finally:
        pyhf.set_backend("numpy", "scipy")
    assert found[0] == pytest.approx(1.0116, rel=0.005)

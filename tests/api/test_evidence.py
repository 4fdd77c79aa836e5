"""What stands beside a limit, and the warnings of an excess, a poor fit and a large pull."""

import csv
import json

import pyhf
import pytest
from models import MU, codes, counting, loaded, modifier, normsys, one_channel, ordinary, sample
from scipy import stats

import pclimits

REMARKS = {"excess", "poor-fit", "large-pull"}


def four_bins(counts, *modifiers):
    background = sample("b", [1000, 500, 200, 50], *(modifiers or [normsys("rate", 1.1, 0.9)]))
    return one_channel(counts, sample("s", [0, 0, 5, 20], MU), background)


CASES = {
    "excess": (counting(120, 50.0, normsys("rate", 1.1, 0.9), signal=20.0), {"excess"}),
    "just 3 sigma": (counting(132, 100.0), {"excess"}),
    "just under": (counting(131, 100.0), set()),
    "shape": (four_bins([1100, 400, 200, 50]), {"poor-fit"}),
    "deficit in one bin": (counting(50, 100.0), {"poor-fit"}),
    "pull": (four_bins([700, 350, 140, 35]), {"large-pull"}),
    "pull of a gamma": (
        four_bins([1350, 500, 200, 50], modifier("stat", "shapesys", [100, 50, 20, 5])),
        {"large-pull"},
    ),
    "nothing": (four_bins([1010, 480, 210, 55]), set()),
}
FUNCTIONS = {
    "limit": pclimits.upper_limit,
    "interval": pclimits.interval,
    "fit": pclimits.fit,
    "hypotest": lambda *given, **options: pclimits.hypotest(1, *given, **options),
}


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("case", CASES)
def test_warnings(case, function):
    given, wanted = CASES[case]
    assert set(codes(FUNCTIONS[function](*given))) & REMARKS == wanted


@pytest.mark.parametrize("name", sorted(REMARKS))
def test_the_unremarked_faults(shared, name):
    given = loaded(shared / f"faults/unremarked/{name}.json")
    assert name in codes(pclimits.upper_limit(*given))
    blind = pclimits.upper_limit(*given, expected="apriori")
    assert not set(codes(blind)) & REMARKS
    assert (blind.mu_hat, blind.clb, blind.p0, blind.significance) == (None,) * 4


@pytest.mark.parametrize("counts", [(52, 25), (36, 11)])
def test_the_numbers_are_those_of_pyhf(counts):
    data, model = ordinary(counts)
    result = pclimits.upper_limit(data, model)
    _, (_, clb) = pyhf.infer.hypotest(result.cls.limit, data, model, return_tail_probs=True)
    assert result.clb == pytest.approx(clb, rel=1e-3)
    assert result.p0 == pytest.approx(pyhf.infer.hypotest(0, data, model, test_stat="q0"), rel=2e-3)
    assert result.p0 == pytest.approx(stats.norm.sf(result.significance))
    assert all(word in str(result) for word in ("Best fit", "CLb", "Significance"))
    assert result.nominal is None


TOYS = [
    {"calculator": "toys", "toys": 4000},
    {"calculator": "toys", "precision": 0.03},
    {"calculator": "auto"},
]


@pytest.mark.parametrize("options", TOYS)
def test_clb_from_toys_is_the_poisson_sum(options):
    result = pclimits.upper_limit(*counting(2, 3.0), **options, jobs=1)
    assert result.clb_error < 0.03
    assert result.clb == pytest.approx(stats.poisson.cdf(2, 3), abs=3 * result.clb_error)


def test_a_grid_tests_mu_1(repository, tmp_path):
    source = repository / "workspaces/mass_scan"
    grid = pclimits.grid(source, signal="bump_7*", jobs=1)
    grid.save(tmp_path / "grid.csv")
    with (tmp_path / "grid.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["excluded_pcl"] for row in rows} == {"true", "false"}
    for point, row in zip(grid.points, rows, strict=True):
        test = pclimits.hypotest(1, *loaded(source, signal=point.name))
        assert float(row["nominal_cls"]) == pytest.approx(test.cls, rel=1e-4)
        assert float(row["nominal_expected_cls"]) == pytest.approx(test.expected_cls[2], rel=1e-4)
        assert float(row["significance"]) == point.result.significance
        nominal = point.result.nominal
        assert (nominal.excluded_pcl, nominal.excluded_cls) == (
            test.excluded.pcl,
            test.excluded.cls,
        )

    blind = pclimits.grid(source, signal="bump_700", jobs=1, expected="apriori")
    nominal = blind.points[0].result.nominal
    assert (nominal.cls, nominal.excluded_pcl, nominal.excluded_cls) == (None,) * 3
    assert 0 < nominal.expected_cls < 1
    assert "CLb" in str(grid)
    assert "CLb" not in str(blind)


def nominal_test(folder, count, background, signal, **options):
    samples = [sample("s", [signal], MU), sample("b", [background])]
    spec = {
        "version": "1.0.0",
        "channels": [{"name": "region", "samples": samples}],
        "observations": [{"name": "region", "data": [count]}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    }
    (folder / "point.json").write_text(json.dumps(spec))
    return pclimits.grid(folder / "point.json", jobs=1, **options).points[0].result


@pytest.mark.parametrize("options", TOYS)
def test_cls_at_mu_1_from_toys_is_the_poisson_sum(tmp_path, options):
    nominal = nominal_test(tmp_path, 2, 3.0, 3.5, **options).nominal
    exact = stats.poisson.cdf(2, 6.5) / stats.poisson.cdf(2, 3)
    assert nominal.cls == pytest.approx(exact, abs=3 * nominal.cls_error)
    assert nominal.cls_error < 0.1 * exact
    assert (nominal.excluded_pcl, nominal.excluded_cls) == (True, False)


def test_a_signal_beyond_either_end_of_the_toys_scan(tmp_path):
    weak, strong = (nominal_test(tmp_path, 2, 3.0, s, **TOYS[0]).nominal for s in (1e-4, 1e3))
    assert (weak.cls, weak.excluded_cls) == (pytest.approx(1, abs=1e-3), False)
    assert (strong.cls, strong.excluded_cls) == (None, True)


@pytest.mark.parametrize("calculator", ["asymptotic", "auto", "chi2"])
def test_cls_at_mu_1_from_the_formulae(tmp_path, calculator):
    result = nominal_test(tmp_path, 99_900, 1e5, 2000, calculator=calculator)
    given, used = counting(99_900, 1e5, signal=2000), result.provenance.calculator or calculator
    test = pclimits.hypotest(1, *given, calculator=used)
    assert result.nominal.cls == pytest.approx(test.cls, rel=1e-4, abs=0)
    assert (result.clb_error, result.nominal.cls_error) == (None, None)


def test_a_point_of_a_grid_equals_the_limit_on_its_model(repository):
    source = repository / "workspaces/mass_scan"
    (point,) = pclimits.grid(source, signal="bump_820", jobs=1).points
    assert point.result == pclimits.upper_limit(*loaded(source, signal="bump_820"))


def test_a_hypotest_says_what_auto_chose():
    few = pclimits.hypotest(4, *counting(2, 3.0), calculator="auto", jobs=1)
    assert f"all from {few.toys.drawn:,} weighted toys" in str(few)
    many = str(pclimits.hypotest(50, *counting(990, 1000.0), calculator="auto", jobs=1))
    assert all(words in many for words in ("Asymptotic q-tilde, power", "Check at mu"))

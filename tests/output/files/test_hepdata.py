import warnings
import zipfile
from dataclasses import replace

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from output.figures import samples
from output.figures.samples import AWKWARD, Z, grid, limit, point

from pclimits import plot
from pclimits._output.files import hepdata
from pclimits._results.view import printable

validation = pytest.importorskip("hepdata_validator.full_submission_validator")

LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
REQUIRED = {"Unconstrained limit", "mu_min", "PCL", "Constraint applied", "CLs limit"}


def tables(result, folder):
    """Each table's entry in submission.yaml, and its columns by name."""
    result.save(folder / "s.zip")
    with zipfile.ZipFile(folder / "s.zip") as archive:
        found = []
        for entry in list(yaml.safe_load_all(archive.read("submission.yaml")))[1:]:
            data = yaml.load(archive.read(entry["data_file"]), LOADER)
            columns = data["independent_variables"] + data["dependent_variables"]
            found.append((entry, {column["header"]["name"]: column for column in columns}))
    return found


def values(column):
    return [cell["value"] for cell in column["values"]]


def assert_valid(path):
    validator = validation.FullSubmissionValidator(autoload_remote_schemas=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # the validator leaves its files open
        accepted = validator.validate(archive=str(path))
    assert accepted, [m.message for found in validator.get_messages().values() for m in found]


CASES = {
    "plain": samples.line(),
    "regions": samples.two_regions(),
    "toys": replace(samples.line(samples.from_toys, cross_section=3.0), cross_section_unit="pb"),
    "interval": samples.line(samples.interval),
    "blind": samples.line(samples.blind),
    "chi2": samples.two_regions(samples.chi2),
    "no coordinates": grid((), [point([], limit(), name="100-200")]),
    "ragged": grid("ab", [point(["1e-3-2", 1], limit(), "r" * 99), point([], None, "other")]),
    "names": samples.named_grid(AWKWARD[0]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_validator_accepts_it_and_every_table_has_all_the_limits(case, tmp_path):
    for _, columns in tables(CASES[case], tmp_path):
        assert set(columns) >= REQUIRED
    assert_valid(tmp_path / "s.zip")


def test_a_tar_archive_is_accepted(tmp_path):
    samples.line().save(tmp_path / "s.tar.gz")
    assert_valid(tmp_path / "s.tar.gz")
    assert [path.name for path in tmp_path.iterdir()] == ["s.tar.gz"]


def test_the_numbers(tmp_path):
    ((_, columns),) = tables(samples.line(), tmp_path)
    assert values(columns["m"]) == [100, 200, 300, 400, 500]
    expected = [0.2 * (Z + 0.5), 0.4 * (Z - 1), 0.6 * (Z - 1), Z + 1]
    limits = values(columns["PCL"])
    assert limits.pop(3) == "-"
    assert limits == pytest.approx(expected, rel=1e-5)
    assert values(columns["Constraint applied"]) == [0, 1, 1, "-", 0]
    assert values(columns["Unconstrained limit"])[2] == 0
    assert values(columns["Warnings"])[3] == "failed: the fit failed"


def test_cross_sections_scale_limits_and_errors_but_not_flags(tmp_path):
    (_, plain), (_, scaled) = tables(CASES["toys"], tmp_path)
    assert scaled["mu_min"]["header"]["units"] == "pb"
    cell = scaled["PCL"]["values"][0]
    assert cell["value"] == pytest.approx(3 * values(plain["PCL"])[0], rel=1e-5)
    assert cell["errors"] == [{"symerror": 0.09, "label": "Monte Carlo"}]
    assert scaled["Constraint applied"] == plain["Constraint applied"]
    assert values(scaled["Expected unconstrained limit, +2 sigma"])[0] == "unbounded"


def test_the_best_expected_region_comes_first(tmp_path):
    best, a, b = (columns for _, columns in tables(samples.two_regions(), tmp_path))
    assert values(best["Region"]) == ["A"] * 3
    assert values(best["PCL"]) == values(a["PCL"]) != values(b["PCL"])


def test_what_is_unfit_to_publish_says_so(tmp_path):
    result = replace(CASES["chi2"], shard=(1, 2))
    for entry, _ in tables(result, tmp_path):
        assert "NOT FOR PUBLICATION" in entry["description"]
        assert "INCOMPLETE" in entry["description"]


def test_a_long_table_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(hepdata, "_MOST_ROWS", 2)
    parts = [values(columns["m"]) for _, columns in tables(samples.line(), tmp_path)]
    assert parts == [[100, 200], [300, 400], [500]]


@given(
    st.sampled_from([*AWKWARD, "no", "null", "1e5", "*a", "!!map", "a: b"]) | st.text(min_size=1)
)
def test_names_stay_text(tmp_path_factory, name):
    result = grid([f"{name} "], [point([1], limit(), name, name=name)])
    ((_, columns),) = tables(result, tmp_path_factory.mktemp("names"))
    assert values(columns["Signal"]) == [printable(name)]
    assert values(columns[printable(f"{name} ")]) == [1]
    assert {"name": "Region", "value": printable(name)} in columns["PCL"]["qualifiers"]


def test_contours_units_and_theory_are_accepted_and_are_those_of_the_plot(tmp_path):
    result = replace(samples.with_theory(samples.square()), units=("GeV", ""))
    found = {entry["name"].partition(": ")[2]: table for entry, table in tables(result, tmp_path)}
    assert_valid(tmp_path / "s.zip")
    for title, curve in (
        ("Observed PCL", "pcl"),
        ("Observed CLs, theory -1 sigma", "cls_theory_minus1"),
        ("Expected PCL, +1 sigma", "expected_pcl_plus1"),
    ):
        columns, (line,) = found[f"contour, {title}"], plot.contours(result).lines[curve]
        assert values(columns["a"]) == pytest.approx(line[:, 0], rel=1e-5)
        assert values(columns["b"]) == pytest.approx(line[:, 1], rel=1e-5)
    for columns in found.values():
        assert columns["a"]["header"] == {"name": "a", "units": "GeV"}
        assert columns["b"]["header"] == {"name": "b"}
    theory = found["limits on the cross section"]["Cross section at mu = 1"]["values"][0]
    assert theory["errors"] == [{"asymerror": {"minus": -2, "plus": 2.5}, "label": "theory"}]


def test_the_calculator_of_each_point_is_told(tmp_path):
    ((entry, columns),) = tables(samples.mixed(), tmp_path)
    assert "2 are from the asymptotic formulae and 1 from toys" in entry["description"]
    assert values(columns["Calculator"]) == ["asymptotic", "asymptotic", "toys"]
    assert values(columns["Formulae passed the check"]) == [1, 1, 0]
    assert_valid(tmp_path / "s.zip")

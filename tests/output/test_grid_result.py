"""A grid as a sequence, its excluded ranges, its units and its theory uncertainties."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from output.figures import samples
from output.figures.samples import Z, grid, limit, point, rising

import pclimits
from pclimits._results.reach import excluded_ranges


def ranges(result, curve):
    found = (r for r in excluded_ranges(result) if r.curve == curve)
    return [(r.low, r.high, r.low_is_crossing, r.high_is_crossing) for r in found]


def test_a_grid_is_a_sequence_with_names():
    result = samples.two_regions()
    assert (len(result), list(result), result[-1]) == (6, list(result.points), result.points[-1])
    assert (result["s_200"].region, result["s_200", "B"].region) == ("A", "B")
    assert all(key in result for key in ("s_200", ("s_200", "B"), result[0]))
    assert "s_250" not in result
    assert samples.line()["s_400"].error == "the fit failed"
    assert grid("m", [])
    for owner, key, message in (
        (result, "s_20", "no signal 's_20'.*s_200"),
        (result, ("s_200", "C"), "no point in 'C'"),
        (samples.two_regions(samples.chi2), "s_200", "no best region"),
    ):
        with pytest.raises(KeyError, match=message):
            owner[key]


def test_the_ranges_end_where_the_closed_forms_cross_one():
    result = samples.with_theory(rising(x=-1.3), down=0.2, up=0.25)
    for curve, sigmas in {
        "pcl": Z - 1,
        "pcl_theory_minus1": (Z - 1) / 0.8,
        "cls_theory_plus1": samples.cls_limit(-1.3) / 1.25,
        "expected_pcl_median": Z,
        "expected_cls_median": samples.cls_limit(0),
    }.items():
        assert ranges(result, curve) == [
            (100, pytest.approx(500 - 200 * np.log(sigmas)), False, True)
        ]
    assert "Observed PCL 100* to 587.7" in " ".join(str(result).split())


@given(st.lists(st.sampled_from([None, 0.1, 0.6, 1.5, 40.0, np.inf]), min_size=2, max_size=9))
def test_a_range_holds_the_excluded_points_and_no_other(limits):
    def made(value):
        return samples.unbounded(limit()) if value == np.inf else value and limit(value / Z, 0.0)

    result = grid("m", [point([m], made(value)) for m, value in enumerate(limits)][::-1])
    found = ranges(result, "pcl") if any(limits) else []
    for m, value in enumerate(limits):
        assert any(low <= m <= high for low, high, *_ in found) == bool(value and value < 1)
        if value in (None, np.inf):  # nothing is claimed towards a point without a finite limit
            assert not any(low < m + 1 and high > m - 1 for low, high, *_ in found)


def test_points_of_different_models_are_never_interpolated():
    assert ranges(samples.square(), "pcl") == [(100, 500, False, False)] * 2
    assert "Span of the excluded points" in str(samples.square())
    kinds = [point((m, "ab"[m % 2]), limit(m / 4)) for m in (1, 2, 3)]
    assert ranges(grid("mk", kinds), "pcl") == [(1, 1, False, False)]
    assert excluded_ranges(replace(rising(), shard=(1, 2))) is None


def test_units_theory_and_ranges_reach_the_files(tmp_path):
    table = tmp_path / "xs.csv"
    table.write_text(
        "mass,cross section,cross_section_uncertainty_up,cross_section_uncertainty_down\n"
        "100,20,10%,-1\n200,10,,\n"
    )
    outputs = [tmp_path / "g.json", tmp_path / "g.csv"]
    result = pclimits.export(rising(), outputs, labels="mass", units="GeV", cross_sections=table)
    assert [p.cross_section_uncertainty for p in result[:2]] == [(1, 2), None]
    assert pclimits.read(outputs[0]) == result
    assert (result.units, result.excluded[0].label) == (("GeV",), "mass")
    assert result.excluded[0].high == pytest.approx(500 - 200 * np.log(Z))
    row = next(csv.DictReader(outputs[1].read_text().splitlines()))
    assert (row["cross_section_uncertainty_down"], row["cross_section_uncertainty_up"]) == (
        "1.0",
        "2.0",
    )
    given = pclimits.export(rising(), cross_sections={"s_100": (20, "5%"), "s_200": [10, 1, 2]})
    assert [p.cross_section_uncertainty for p in given[:2]] == [(1, 1), (1, 2)]


def test_a_run_and_a_merge_keep_units_and_find_ranges(cli, repository, tmp_path):
    folder = repository / "workspaces"
    words = ["grid", folder / "mass_scan", "--signal", "bump_7*", "--units", "GeV", "-j", 1]
    words += ["--cross-sections", folder / "mass_scan_cross_sections.csv"]
    parts = [tmp_path / f"{index}.json" for index in (1, 2)]
    for index, part in enumerate(parts, start=1):
        assert cli(*words, "--shard", f"{index}/2", "-o", part).exit_code == 0
    assert pclimits.read(parts[0]).excluded is None
    assert cli("merge", *parts, "-o", tmp_path / "all.json").exit_code == 0
    merged = pclimits.read(tmp_path / "all.json")
    assert merged.units == ("GeV",)
    assert merged["bump_700"].cross_section_uncertainty == pytest.approx((0.12 * 10.7,) * 2)
    assert 740 < merged.excluded[0].high < 780


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("cross_section_uncertainty", "7", "line 2: .*would vary from -5 to 9"),
        ("cross_section_uncertainty", "big", "line 2: the uncertainty is 'big'"),
        ("cross_section_uncertainty_up", "1", "or both of"),
        ("cross_section_uncertainty_down,cross_section_uncertainty_up", "1,", "uncertainty is ''"),
    ],
)
def test_a_bad_uncertainty_is_refused(tmp_path, columns, cells, message):
    (tmp_path / "xs.csv").write_text(f"m,cross_section,{columns}\n100,2,{cells}\n")
    with pytest.raises(pclimits.InputError, match=message):
        pclimits.export(rising(), cross_sections=tmp_path / "xs.csv")


def test_the_tables_tell_each_points_calculator_only_where_there_is_a_check():
    table = samples.mixed().to_awkward()
    assert table.calculator.tolist() == ["asymptotic", "asymptotic", "toys"]
    assert table.check_passed.tolist() == [True, True, False]
    text = " ".join(str(samples.mixed()).split())
    assert "toys failed" in text
    assert "2 are from the asymptotic formulae and 1 from toys" in text
    failed = grid("m", [point([1], samples.checked(limit(), passed=False))])
    assert "those limits are too strong" in " ".join(str(failed).split())
    assert not {"calculator", "check_passed"} & set(rising().to_awkward().fields)
    assert "Calculator" not in str(rising())

import csv
import json
import pathlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from matplotlib.tri import LinearTriInterpolator, Triangulation
from output.figures import samples
from output.figures.samples import Z, axes, drawn, grid, legend, limit, point, radial, square

import pclimits
from pclimits import InputError, PclimitsWarning, plot
from pclimits._output.figures.plane import make_plane
from pclimits._output.figures.selection import select
from pclimits._output.figures.style import CLS


def winding(outlines, places):
    """How often the outlines go round each place: 1 inside the area, 0 outside and in holes."""
    total, (x, y) = np.zeros(len(places)), np.transpose(places)
    for outline in outlines:
        rays = outline[:, :1] - x + 1j * (outline[:, 1:] - y)
        total += np.angle(rays[1:] / rays[:-1]).sum(axis=0)
    return np.round(total / (2 * np.pi))


def test_contours_on_scattered_points_follow_known_circles():
    # A shaken lattice: a side of length h moves a circle by (h / r)^2 / 8, so h must be bounded.
    lattice = np.mgrid[20:760:40, 20:760:40].reshape(2, -1).T
    places = lattice + np.random.default_rng(3).uniform(-16, 16, lattice.shape)
    found = plot.contours(grid("ab", (point(p, radial(*p)) for p in places.tolist())))
    for curve, sigmas in {
        "pcl": Z - 1,
        "unconstrained": Z - 1.3,
        "cls": samples.cls_limit(-1.3),
        "expected_unconstrained_median": Z,
        "expected_cls_plus1": samples.cls_limit(1.0),
    }.items():
        (line,) = found.lines[curve]
        assert np.hypot(*line.T) == pytest.approx(500 / sigmas**0.25, rel=0.01)
        angles = np.degrees(np.arctan2(line[:, 1], line[:, 0]))
        # Clockwise, with the excluded inside on the right, from one edge to the other.
        assert angles[0] > 85
        assert angles[-1] < 5


def test_a_power_law_is_exact_on_logarithmic_scales():
    points = (
        point((m, g), limit(m / 100 * (1e-3 / g) ** 2, 0.0))
        for m in (1, 30, 1000)
        for g in (1e-5, 1e-3, 1e-1)
    )
    (line,) = plot.contours(grid("mg", points), xscale="log", yscale="log").lines["pcl"]
    assert line[:, 1] == pytest.approx(1e-3 * np.sqrt(Z * line[:, 0] / 100))


@given(st.integers(0, 10**6), st.integers(0, 6))
def test_the_area_is_that_of_pointwise_interpolation_and_avoids_failed_points(seed, failures):
    random = np.random.default_rng(seed)
    places = np.vstack([[0, 0], [1, 1], random.uniform(0, 1, (28, 2))])
    limits = np.exp(random.normal(0, 1, len(places)))
    limits[:failures] = np.nan
    random.shuffle(limits)
    results = [limit(value / Z, 0.0) if value > 0 else None for value in limits]
    plane = make_plane(select(grid("ab", map(point, places.tolist(), results))))
    probes = random.uniform(-0.1, 1.1, (2000, 2))
    # NaN outside the hull, and on every triangle with a failed corner.
    hull = Triangulation(*places.T)
    excluded = LinearTriInterpolator(hull, np.log(limits))(*probes.T).filled(np.nan) < 0
    kept = plane.mesh.get_trifinder()(*probes.T) >= 0
    assert winding(plane.outlines("pcl"), probes).tolist() == (excluded & kept).tolist()
    assert kept.sum() > 0.8 * (hull.get_trifinder()(*probes.T) >= 0).sum()


def test_a_failed_point_is_a_marked_hole_with_a_warning():
    with pytest.warns(PclimitsWarning, match="missing at s_200_200") as caught:
        ax = plot.exclusion(square(failed=[(200, 200)]), ax=axes())
    assert caught[0].filename == __file__
    assert drawn(ax, "No result").get_xydata().tolist() == [[200, 200]]
    assert drawn(ax, "Not interpolated").get_path().contains_point((210, 205))


def test_a_contour_breaks_at_a_failed_point():
    assert len(plot.contours(square()).lines["pcl"]) == 1
    assert len(plot.contours(square(failed=[(400, 400)])).lines["pcl"]) == 2


def test_the_edge_of_the_grid_is_no_contour_and_the_legend_tells_all_from_nothing():
    corners = [(0, 0), (0, 1), (1, 0), (1, 1)]
    result = grid("ab", (point(p, limit(1.0, -1.3)) for p in corners))
    assert not any(plot.contours(result).lines.values())
    labels = legend(plot.exclusion(result, ax=axes()))
    assert "Observed PCL (< 1 at all points)" in labels
    assert r"Observed CL$_\mathrm{s}$ (< 1 at no point)" in labels


def test_a_sliver_on_the_edge_does_not_carry_exclusion_past_a_point():
    sigmas = {(0, 0): 0.1, (100, 0): 0.1, (50, 1): 10, (50, 100): 10}
    plane = make_plane(select(grid("ab", (point(p, limit(s)) for p, s in sigmas.items()))))
    assert not winding(plane.outlines("pcl"), [(50, 0.1)]).any()


def test_zero_and_unbounded_limits_keep_the_contours_in_order():
    near, far = limit(0.2, -2.0), limit(5.0, 0.0)
    far = replace(far, cls=replace(far.cls, expected=(*far.cls.expected[:4], np.inf)))
    points = [point((a, b), far if a else near) for a in (0, 1) for b in (0, 1)]
    lines = {k: v[0][0, 0] for k, v in plot.contours(grid("ab", points)).lines.items() if v}
    assert lines["cls"] < lines["pcl"] <= lines["unconstrained"] < 0.5
    assert lines["expected_cls_plus2"] == pytest.approx(0, abs=0.01)


def test_the_plot_has_the_exported_lines_and_a_band_between_the_edges():
    ax = plot.exclusion(square(), ax=axes(), method="both", bands="cls")
    lines = plot.contours(square()).lines
    for label, curve in (
        ("Observed PCL", "pcl"),
        ("Observed CL$", "cls"),
        ("Expected PCL", "expected_pcl_median"),
        (f"Expected {CLS}", "expected_cls_median"),
    ):
        assert drawn(ax, label).get_xydata()[1:-1] == pytest.approx(lines[curve][0])
    inner, outer = (500 / samples.cls_limit(x) ** 0.25 for x in (1.0, -1.0))
    radii = np.array([inner - 30, (inner + outer) / 2, outer + 30])
    band = Path.to_polygons(drawn(ax, f"Expected {CLS} ±1σ").get_path())
    assert winding(band, np.outer(radii, [0.6, 0.8])).tolist() == [0, 1, 0]


def test_an_interval_that_lies_above_one_is_pointed_out():
    with pytest.warns(PclimitsWarning, match="lower edge is above 1"):
        ax = plot.exclusion(square(samples.interval), ax=axes())
    assert [800, 800] in drawn(ax, "Lower edge above").get_xydata().tolist()


def test_files_hold_the_lines(tmp_path):
    found = plot.contours(replace(square(failed=[(100, 100)]), labels=("=1+1", "line")))
    for name in ("c.csv", "c.json"):
        found.save(tmp_path / name)
    header, *rows = csv.reader((tmp_path / "c.csv").read_text().splitlines())
    assert header == ["curve", "line", "'=1+1", "line_value"]
    expected = found.lines["pcl"][0].tolist()
    assert [[float(x), float(y)] for curve, _, x, y in rows if curve == "pcl"] == expected
    document = json.loads((tmp_path / "c.json").read_text())
    assert document["lines"]["pcl"] == [expected]
    assert document["warnings"][0]["code"] == "failed-points"
    with pytest.raises(InputError, match=r"Use \.csv or \.json"):
        found.save(tmp_path / "c.txt")


def test_contour_files_open_whole_now_and_from_version_1(tmp_path):
    old = pathlib.Path(__file__).with_name("contours-1.json")  # as version 0.1.0 wrote it
    plot.Contours.read(old).save(tmp_path / "again.json")
    assert (
        json.loads((tmp_path / "again.json").read_text()).items()
        >= json.loads(old.read_text()).items()
    )
    plot.contours(square(), units="GeV,", smooth=True).save(tmp_path / "new.json")
    new = plot.Contours.read(tmp_path / "new.json")
    assert (new.units, new.smooth) == (("GeV", ""), True)
    square().save(tmp_path / "grid.json")
    with pytest.raises(InputError, match="not a whole file of contours"):
        plot.Contours.read(tmp_path / "grid.json")


def test_the_theory_contours_are_those_of_a_smaller_and_a_larger_signal():
    # The limit is proportional to exp(a / 100), so linear interpolation is exact.
    points = (point((a, b), limit(np.exp(a / 100 - 3) / Z, 0.0)) for a in (0, 600) for b in (0, 1))
    result = samples.with_theory(grid("ab", points), down=0.2, up=0.25)
    lines = plot.contours(result).lines
    assert lines["pcl_theory_minus1"][0][:, 0] == pytest.approx(300 + 100 * np.log(0.8))
    assert lines["pcl_theory_plus1"][0][:, 0] == pytest.approx(300 + 100 * np.log(1.25))
    x = drawn(plot.exclusion(result, ax=axes()), "Observed PCL, theory").get_xdata()
    assert [np.nanmin(x), np.nanmax(x)] == pytest.approx(300 + 100 * np.log([0.8, 1.25]))


def test_a_point_without_a_theory_uncertainty_is_not_taken_for_a_failure():
    result = samples.with_theory(square())
    result = replace(result, points=(square()[0], *result[1:]))
    assert [notice.code for notice in plot.contours(result).warnings] == ["no-theory-uncertainty"]


def test_the_excluded_area_shows_on_the_band():
    ax = plot.exclusion(square(), ax=axes())
    area, band = drawn(ax, "Excluded by PCL"), drawn(ax, "Expected PCL ±1σ")
    place = np.array([0.6, 0.8]) * 500
    assert all(winding(a.get_path().to_polygons(), [place]) == 1 for a in (area, band))
    assert area.get_zorder() > band.get_zorder()
    assert area.get_hatch()


def assert_each_point_on_its_side(plane, curves):
    """Points on the edge of the grid lie on the outline, so those are moved in by a hair."""
    centres = plane.places[plane.mesh.triangles].mean(axis=1)
    for curve in curves:
        triangles = plane.mesh.triangles[~plane.unknown(curve)]
        corners = plane.places[triangles]
        probes = corners + 1e-9 * (centres[~plane.unknown(curve), None] - corners)
        inside = winding(plane.outlines(curve), probes.reshape(-1, 2))
        assert inside.tolist() == (plane.limits[curve][triangles.ravel()] < 1).tolist(), curve


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(0, 3))
def test_smooth_contours_keep_every_point_on_its_side_and_their_order(seed, failures):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 1, (14, 2)) * [1000, 3]
    results = [limit(np.exp(random.normal(-0.5, 0.7)), random.normal()) for _ in places]
    results[:failures] = [None] * failures
    results[-1] = samples.unbounded(results[-1])
    plane = make_plane(select(grid("ab", map(point, places.tolist(), results))), smooth=True)
    nested = ["mu_min", "expected_pcl_median", "expected_pcl_plus1"]
    assert_each_point_on_its_side(plane, ["pcl", "cls", *nested])
    probes = random.uniform(0, 1, (300, 2)) * [1000, 3]
    inside = {curve: winding(plane.outlines(curve), probes) for curve in ("pcl", *nested)}
    assert (np.diff([inside[curve] for curve in nested], axis=0) <= 0).all()
    assert (inside["pcl"] <= inside["mu_min"]).all()


def test_a_smooth_contour_follows_a_known_circle():
    (line,) = plot.contours(square(), smooth=True).lines["pcl"]
    assert np.hypot(*line.T) == pytest.approx(500 / (Z - 1) ** 0.25, rel=0.02)


def sharpest_turn(line, step):
    """In degrees, between chords of length `step`."""
    length = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))
    at = np.arange(0, length[-1], step / 4)
    z = np.interp(at, length, line[:, 0]) + 1j * np.interp(at, length, line[:, 1])
    chords = z[4:] - z[:-4]
    return np.degrees(np.abs(np.angle(chords[4:] / chords[:-4]))).max()


@pytest.mark.slow
def test_smoothing_removes_the_needle_of_1lbb_and_moves_no_point(shared):
    source = shared / "hepdata/1Lbb.tar.gz"
    result = pclimits.grid(source, signal="C1N2_Wh_hbb_[5-8]?0_*", jobs=1)
    rough, smooth = (make_plane(select(result), smooth=flag) for flag in (False, True))
    assert winding(rough.outlines("pcl"), [(700, 222)]) == 1
    assert max(sharpest_turn(line, 10) for line in rough.lines("pcl")) > 120
    assert max(sharpest_turn(line, 10) for line in smooth.lines("pcl")) < 45
    assert_each_point_on_its_side(smooth, smooth.limits)

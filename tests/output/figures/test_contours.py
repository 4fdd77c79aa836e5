import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from matplotlib.tri import LinearTriInterpolator, Triangulation
from output.figures import samples
from output.figures.samples import Z, axes, drawn, grid, legend, limit, point, radial, square

from pclimits import InputError, PclimitsWarning, plot
from pclimits._output.figures.plane import make_plane
from pclimits._output.figures.selection import select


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
    assert "PCL (< 1 at all points)" in labels
    assert r"CL$_\mathrm{s}$ (< 1 at no point)" in labels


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
    ax, lines = plot.exclusion(square(), ax=axes(), bands="cls"), plot.contours(square()).lines
    for label, curve in (("PCL", "pcl"), ("CL$", "cls"), ("Expected", "expected_cls_median")):
        assert drawn(ax, label).get_xydata()[1:-1] == pytest.approx(lines[curve][0])
    inner, outer = (500 / samples.cls_limit(x) ** 0.25 for x in (1.0, -1.0))
    radii = np.array([inner - 30, (inner + outer) / 2, outer + 30])
    band = Path.to_polygons(drawn(ax, "±1σ").get_path())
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

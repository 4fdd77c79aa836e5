from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output.figures import samples
from output.figures.samples import AWKWARD, grid, limit, point, three_masses, two_regions

from pclimits import InputError, PclimitsWarning, plot
from pclimits._errors import Notice
from pclimits._output.figures.panels import panels
from pclimits._output.figures.selection import select


def test_the_default_region_is_the_best_expected_not_the_best_observed():
    assert {p.region for p in select(two_regions()).points} == {"A"}
    assert {p.region for p in select(two_regions(), "B").points} == {"B"}


def test_a_region_that_could_not_compete_is_pointed_out():
    result = grid("m", [point([1], limit(), "A"), point([1], None, "B")])
    assert [notice.code for notice in select(result).notices] == ["failed-regions"]
    assert not select(result, "A").notices


@pytest.mark.parametrize(
    ("where", "count"),
    [("m3=60", 12), (" m3 = 6e1", 12), ("m2-m3=130", 9), ("m3 - m2=-130", 9), ("m1=333", 1)],
)
def test_slices(where, count):
    assert len(select(three_masses(), where=where).points) == count


def test_a_difference_is_free_of_rounding():
    result = grid("ab", (point(v, limit()) for v in [(0.3, 0.2), (1000.4, 1000.3), (0.5, 0.3)]))
    assert len(select(result, where="a-b=0.1").points) == 2


@pytest.mark.parametrize("label", [*AWKWARD, "a-b", "m=2"])
def test_any_label_can_be_sliced(label):
    result = replace(three_masses(), labels=("m1", "m2", label))
    assert len(select(result, where=f"{label}=60").points) == 12
    assert len(select(result, where=f"m2-{label}=130").points) == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "differ in m3 .* such as m3=60 or m2-m3=130"),
        ({"where": "m3=61"}, "No point has m3=61. The choices are '5', '60'"),
        ({"where": "m3=59+1"}, "No point has"),
        ({"where": "m2+m3=260"}, "not understood.*labels are 'm1', 'm2', 'm3'"),
        ({"where": {"m3": 60}}, "Give text"),
        ({"where": ["m3=60", "m1=100"]}, "do not span a plane"),
        ({"where": "m3=60", "x": "m1", "y": "m1"}, "do not span a plane"),
        ({"where": "m2-m3=130", "x": "m2", "y": "m3"}, "do not span a plane"),
        ({"x": "mass"}, "no coordinate 'mass'"),
        ({"region": "C"}, "no region 'C'"),
        ({"where": "m3=60", "xscale": "logit"}, "Choose from linear, log"),
    ],
)
def test_a_plane_is_never_guessed(options, message):
    with pytest.raises(InputError, match=message):
        plot.contours(three_masses(), **options)


def test_naming_both_axes_projects_with_a_warning():
    found = plot.contours(three_masses(), x="m2", y="m1")
    assert (found.x, found.y) == ("m2", "m1")
    assert [notice.code for notice in found.warnings] == ["mixed-points"]


def test_two_signals_at_one_place_are_refused():
    result = samples.square()
    twin = replace(result.points[0], name="wide")
    with pytest.raises(InputError, match="s_100_100, wide have the same a, b"):
        plot.contours(replace(result, points=(*result.points, twin)))


def test_a_shard_and_a_signal_without_coordinates_are_pointed_out():
    result = samples.square()
    result = replace(result, points=(*result.points, point([], limit())), shard=(1, 2))
    codes = [notice.code for notice in plot.contours(result).warnings]
    assert codes == ["missing-shards", "points-left-out"]


def test_a_merge_that_lacked_shards_says_so_on_the_plot():
    result = replace(samples.square(), warnings=(Notice("missing-shards", "Only 2 of 3."),))
    with pytest.warns(PclimitsWarning, match="Only 2 of 3"):
        ax = plot.exclusion(result, ax=samples.axes())
    assert "shards missing" in ax.get_legend().get_title().get_text()


def test_the_default_for_three_masses_is_both_planes_and_a_count_of_the_rest():
    found = panels(three_masses())
    assert [part.names for part in found] == [("m3=60",), ("m2-m3=130",)]
    assert "leave out 1 of the 22" in found[-1].notices[-1].message


def test_the_default_for_a_text_coordinate_is_a_line_for_each_value():
    points = (point((kind, m), limit()) for kind in ("wino", "bino") for m in (1, 2, 3))
    found = panels(grid(("kind", "m"), points))
    assert [(p.kind, *p.names) for p in found] == [("limits", "kind=wino"), ("limits", "kind=bino")]


def test_regions_that_cannot_be_ranked_are_drawn_apart():
    result = two_regions(samples.chi2)
    assert [part.names for part in panels(result)] == [("A",), ("B",)]
    with pytest.raises(InputError, match="Name a region"):
        plot.limits(result)


COORDINATE = st.sampled_from([0, 1, 2, 3, 2.5, "7", "wino", "a=b"])


@settings(max_examples=60)
@given(
    st.lists(st.lists(COORDINATE, max_size=4), min_size=1, max_size=14),
    st.integers(0, 4),
    st.booleans(),
    st.text("abcd-= 12", max_size=6),
)
def test_every_grid_has_a_default_and_a_condition_never_crashes(rows, count, ragged, where):
    result = limit()
    rows = [row[:count] if ragged else [*row, 0, 0, 0, 0][:count] for row in rows]
    whole = grid("abcd"[:count], (point(row, result, name=f"s{i}") for i, row in enumerate(rows)))
    assert panels(whole)
    with suppress(InputError):
        assert select(whole, where=where).points

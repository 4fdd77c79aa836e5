import inspect
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.style
import numpy as np
import pytest
from output.figures import samples
from output.figures.samples import AWKWARD, Z, axes, drawn, grid, legend, limit, point

from pclimits import InputError, PclimitsWarning, plot
from pclimits._output.figures.files import compose, render
from pclimits._output.figures.panels import panels


def assert_tidy(figure):
    """The legend is inside the frame and above every curve, and no label leaves the figure."""
    figure.draw_without_rendering()
    for ax in figure.axes:
        box, frame = ax.get_legend().get_window_extent(), ax.get_window_extent()
        assert frame.contains(*box.p0)
        assert frame.contains(*box.p1)
        for line in ax.lines:
            assert not (line.get_transform().transform(line.get_xydata())[:, 1] > box.y0).any()
        for label in (ax.xaxis.label, ax.yaxis.label):
            assert all(figure.bbox.contains(*p) for p in label.get_window_extent().get_points())


def test_the_scan_marks_each_limit_where_it_is():
    result = limit(2.0, -1.3)
    ax = plot.scan(result, ax=axes())
    assert drawn(ax, "PCL: 1.29").get_xydata()[1] == pytest.approx([2 * (Z - 1), 0.05])
    assert drawn(ax, "Unconstrained: 0.690").get_xdata()[0] == pytest.approx(2 * (Z - 1.3))
    assert drawn(ax, r"CL$_\mathrm{s}$ limit").get_xdata()[0] == result.cls.limit
    shaded = drawn(ax, "No sensitivity").get_paths()[0].get_extents()
    assert (shaded.x0, shaded.x1) == (0, result.pcl.mu_min)
    assert drawn(ax, "Observed $p").get_ydata()[:10] == pytest.approx(result.scan.p_mu[:10])


def test_the_power_curve_passes_through_the_minimum_power_at_mu_min():
    ax = plot.power(limit(), ax=axes())
    at = np.interp(drawn(ax, r"$\mu_").get_xdata()[0], *drawn(ax, "Power").get_data())
    assert at == pytest.approx(drawn(ax, "$M_").get_ydata()[0], abs=0.002)


def test_every_toy_is_accounted_for():
    ax = plot.toy_limits(samples.from_toys(limit()), ax=axes())
    words = " ".join(legend(ax))
    beyond, empty = map(int, re.search(r"(\d+) off scale Empty intervals: (\d+)", words).groups())
    assert drawn(ax, "401 toys").get_data().values.sum() + beyond + empty == 401


@pytest.mark.parametrize("draw", [plot.scan, plot.power, plot.toy_limits])
def test_an_unbounded_limit_does_not_size_the_axis(draw):
    ax = draw(samples.unbounded(samples.from_toys(limit())), ax=axes())
    assert 4 < ax.get_xlim()[1] < 6
    assert draw is plot.power or any(words.endswith(": unbounded") for words in legend(ax))


def test_an_unbounded_limit_is_not_drawn_as_a_value():
    results = [limit(), samples.unbounded(limit()), limit()]
    ax = plot.limits(grid("m", (point([m], r) for m, r in enumerate(results))), ax=axes())
    assert drawn(ax, "Observed PCL").get_ydata() == pytest.approx(
        [Z + 0.5, np.nan, Z + 0.5], nan_ok=True
    )
    assert drawn(ax, "A limit is unbounded").get_xdata().tolist() == [1]
    assert ax.get_yscale() == "linear"


def test_coverage_draws_either_rate():
    result = samples.coverage()
    for rate in ("coverage", "background_exclusion"):
        ax = plot.coverage(result, ax=axes(), rate=rate)
        assert tuple(drawn(ax, "PCL").get_ydata()) == getattr(result.pcl, rate)


def test_limits_are_sorted_and_leave_a_marked_gap():
    result = samples.line()
    with pytest.warns(PclimitsWarning, match="gap, at s_400"):
        ax = plot.limits(replace(result, points=result.points[::-1]), ax=axes(), markers=False)
    pcl = drawn(ax, "Observed PCL")
    assert pcl.get_xdata().tolist() == [100, 200, 300, 400, 500]
    expected = [0.2 * (Z + 0.5), 0.4 * (Z - 1), 0.6 * (Z - 1), np.nan, Z + 1]
    assert pcl.get_ydata() == pytest.approx(expected, nan_ok=True)
    assert pcl.get_markevery() == [False, False, False, False, True]
    assert drawn(ax, "Empty").get_xdata().tolist() == [300]
    assert drawn(ax, "No result").get_xdata().tolist() == [400]


def test_cross_sections_scale_the_limits_unless_declined():
    result = replace(samples.line(cross_section=30.0), cross_section_unit="fb")
    ax, plain = (plot.limits(result, ax=axes(), cross_section=flag) for flag in (None, False))
    assert (ax.get_ylabel(), plain.get_ylabel()) == ("Limit on σ [fb]", "Limit on μ")
    for label in ("Observed PCL", "Observed CL$", "Expected PCL"):
        expected = 30 * drawn(plain, label).get_ydata()
        assert drawn(ax, label).get_ydata() == pytest.approx(expected, nan_ok=True)


def test_signals_without_coordinates_are_not_joined():
    ax = plot.limits(grid((), (point([], limit(), name=name) for name in "ab")), ax=axes())
    assert [text.get_text() for text in ax.get_xticklabels()] == ["a", "b"]
    assert drawn(ax, "Observed PCL").get_linestyle() == "None"


@pytest.mark.parametrize(
    ("result", "present", "absent"),
    [
        (limit(x=-2.0), "Unconstrained: empty", "Lower"),
        (samples.blind(limit()), "No sensitivity", "Observed"),
        (samples.chi2(limit()), "diagnostic", "PCL"),
        (samples.interval(limit()), "Lower edge: 0.715", "empty"),
        (samples.from_toys(limit()), "PCL: 2.14 ± 0.03", "$ limit"),
        (samples.line(samples.blind), "Expected CL", "Observed"),
        (samples.line(samples.chi2), "diagnostic", "Expected"),
        (samples.line(samples.interval), "Observed lower edge", "unbounded"),
        (samples.line(samples.from_toys), "Band is unbounded", "Observed CL$"),
        (samples.square(samples.blind), "Simulated points", "Excluded"),
        (samples.square(samples.chi2), "Excluded by CL", "PCL"),
        (grid("ab", (point(v, None) for v in [(0, 0), (0, 1), (1, 0)])), "No result", "PCL"),
        (grid("a", [point([1], None)]), "No result", "PCL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_result_has_a_tidy_default(result, present, absent):
    figure = compose(panels(result))
    words = " | ".join(legend(figure.axes[0]))
    assert present in words
    assert absent not in words
    assert_tidy(figure)


@pytest.mark.parametrize(
    ("name", "result"), [("ATLAS", samples.square()), ("CMS", samples.named("x" * 200))]
)
def test_the_experiments_styles_are_followed_and_left_alone(name, result):
    style = getattr(pytest.importorskip("mplhep").style, name)
    with matplotlib.style.context(style):
        before = dict(mpl.rcParams)
        figure = compose(panels(result))
        assert_tidy(figure)
        assert dict(mpl.rcParams) == before
    assert tuple(figure.get_size_inches()) == style["figure.figsize"]


def test_names_stay_text():
    name = " ".join(AWKWARD[:3])
    with mpl.rc_context({"svg.fonttype": "none"}):
        parts = [*panels(samples.named(name)), *panels(samples.named_grid(name))]
        image = ElementTree.fromstring(render(compose(parts), "svg"))
    texts = [element.text for element in image.iter("{http://www.w3.org/2000/svg}text")]
    assert {name, f"Signal strength μ ({name})", f"Limit on σ [{name}]"} <= set(texts)


def test_files_are_of_their_format_and_reproducible(tmp_path):
    for suffix, start in (("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        grid("a", [point([1], None)]).save(tmp_path / f"a.{suffix}")
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    grid("a", [point([1], None)]).save(tmp_path / "b.svg")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize(
    ("function", "result", "options", "message"),
    [
        (plot.scan, samples.line(), {}, "not for a GridResult. Choose from limits, exclusion"),
        (plot.contours, "grid.json", {}, "nothing to draw for a str"),
        (plot.power, samples.chi2(limit()), {}, "has no power"),
        (plot.toy_limits, limit(), {}, "no toy limits"),
        (plot.scan, limit(), {"bands": "pcl"}, "Choose from unconstrained, cls, none"),
        (plot.limits, samples.line(), {"cross_section": True}, "no cross sections"),
        (plot.limits, samples.square(), {}, "such as b=100"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_plot_that_cannot_be_is_refused_and_leaves_no_figure(function, result, options, message):
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    with pytest.raises(InputError, match=message):
        function(result, **options)
    assert plt.get_fignums() == before


def test_every_drawing_function_takes_ax():
    for name in set(plot.__all__) - {"contours", "Contours"}:
        assert inspect.signature(getattr(plot, name)).parameters["ax"].default is None

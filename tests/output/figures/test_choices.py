"""The method, the curves, the overlays and the labels of a plot."""

import sys
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import to_hex
from output.figures import samples
from output.figures.samples import Z, axes, drawn, grid, legend, limit, point, rising, square

from pclimits import InputError, PclimitsWarning, plot
from pclimits._output.figures import mathtext, style
from pclimits._output.figures.files import render
from pclimits._output.figures.style import CLS
from pclimits._settings import Settings

ONE = grid("m", (point([m], limit(1.0, -1.3)) for m in (1, 2)))


def heights(area):
    y = area.get_paths()[0].vertices[:, 1]
    return [y.min(), y.max()]


@pytest.mark.parametrize(("min_power", "floor"), [(0.1587, Z - 1), (0.5, Z)])
def test_the_band_of_the_pcl_stops_at_mu_min(min_power, floor):
    result = limit(1.0, 0.5)
    result = replace(result, pcl=replace(result.pcl, mu_min=floor))
    result = replace(result, settings=Settings(min_power=min_power))
    ax = plot.limits(grid("m", (point([m], result) for m in (1, 2))), ax=axes(), yscale="log")
    assert heights(drawn(ax, "Expected PCL ±1σ")) == pytest.approx([floor, Z + 1])
    assert heights(drawn(ax, "Expected PCL ±2σ")) == pytest.approx([floor, Z + 2])


def test_a_band_edge_of_zero_does_not_flood_a_logarithmic_axis():
    result = replace(limit(), pcl=replace(limit().pcl, mu_min=0.0))
    ax = plot.limits(grid("m", (point([m], result) for m in (1, 2))), ax=axes(), yscale="log")
    assert heights(drawn(ax, "Expected PCL ±2σ")) == pytest.approx([Z - 1, Z + 2])
    assert "edges at 0" in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize("options", [{"method": "cls"}, {"bands": "cls"}])
def test_cls_alone_is_the_brazil_plot(options):
    ax = plot.limits(ONE, ax=axes(), **options)
    bands = [f"Expected {CLS}{width}" for width in ("", " ±1σ", " ±2σ")]
    assert legend(ax) == [f"Observed {CLS}", *bands, "Theory (μ = 1)"]
    assert heights(drawn(ax, bands[2])) == pytest.approx(samples.cls_limit(np.array([-2, 2])))
    assert drawn(ax, "Observed").get_linestyle() == "-"
    assert ax.get_legend().get_title().get_text() == "95% CL"


@pytest.mark.parametrize(
    ("draw", "result"),
    [
        (plot.limits, samples.with_theory(samples.line())),
        (plot.exclusion, samples.with_theory(square(failed=[(100, 100)]))),
        (plot.scan, limit()),
    ],
)
def test_the_legend_lists_all_that_is_drawn_in_the_colour_of_its_method(draw, result):
    ax = draw(result, ax=axes())
    artists = [*ax.lines, *ax.collections, *ax.patches]
    assert sorted(artist.get_label() for artist in artists) == sorted(legend(ax))
    for line in ax.lines:
        label, colour = line.get_label(), to_hex(line.get_color())
        assert (colour == style.CLS_COLOUR) == (CLS in label)
        assert (colour == style.PCL_COLOUR) == ("PCL" in label and "floor" not in label)


def test_curves_markers_and_the_edge_can_be_chosen():
    options = {"method": "pcl", "curves": "observed,2sigma", "markers": False}
    for ax in (
        plot.limits(ONE, ax=axes(), **options),
        plot.exclusion(square(), ax=axes(), edge=False, **options),
    ):
        assert legend(ax) == ["Observed PCL", "Expected PCL ±2σ"]
        assert [line.get_marker() for line in ax.lines] == ["None"]
    assert drawn(plot.limits(ONE, ax=axes()), "Observed PCL").get_marker() == "D"
    assert not [w for w in legend(plot.scan(limit(), ax=axes(), method="pcl")) if CLS in w]


def test_the_theory_band_on_either_axis():
    result = samples.with_theory(ONE, down=0.2, up=0.25)
    for scaled, ends in ((True, [8, 12.5]), (False, [0.8, 1.25])):
        ax = plot.limits(result, ax=axes(), cross_section=scaled)
        assert heights(drawn(ax, "Theory ±1σ")) == pytest.approx(ends)


def test_an_overlay_is_converted_to_the_first_unit_and_says_how_it_differs():
    other = replace(samples.with_theory(rising(), unit="pb"), settings=Settings(cl=0.9))
    ax = plot.limits(samples.with_theory(ONE), ax=axes(), name="New", overlay={"$a$": other})
    assert legend(ax)[0] == "New: Observed PCL"
    expected = [1e4 * point.result.pcl.limit for point in other]
    assert drawn(ax, "$a$ (90% CL): Observed PCL").get_ydata() == pytest.approx(expected)
    assert ax.get_xlim() == (1, 1000)


def test_an_overlay_has_its_own_contour_and_its_own_warnings():
    other = square(x=1.0, failed=[(800, 800)])
    with pytest.warns(PclimitsWarning, match="In the overlay 'Old': A limit is missing"):
        ax = plot.exclusion(square(), ax=axes(), method="cls", overlay={"Old": other})
    radii = np.hypot(*drawn(ax, "Old: Observed").get_xydata()[1:-1].T)
    assert radii == pytest.approx(500 / samples.cls_limit(1.0) ** 0.25, rel=0.02)


def test_an_overlaid_scan():
    ax = plot.scan(limit(), ax=axes(), overlay={"Wide": limit(2.0)})
    assert tuple(drawn(ax, r"Wide: Observed $p_\mu$").get_xdata()) == limit(2.0).scan.mu


def test_labels_units_ranges_and_title():
    ax = plot.exclusion(
        samples.three_masses(), ax=axes(), where="m3=60", units={"m1": "GeV"}, xlim=(0, 500),
        ylim=(100, 900), ylabel=r"$m(\tilde\chi)$", title="$h \\to bb$", legend="lower-left",
    )  # fmt: skip
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("m1 [GeV]", r"$m(\tilde\chi)$")
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 500), (100, 900))
    assert ax.get_legend().get_title().get_text().startswith("$h \\to bb$\n95% CL")
    assert "m3" not in ax.get_legend().get_title().get_text()
    assert all(line.get_clip_on() for line in ax.lines)


def test_a_narrow_range_sizes_the_other_axis():
    assert plot.limits(rising(), ax=axes(), xlim=(100, 300), legend="none").get_ylim()[1] < 2


def test_the_experiments_label_stands_above_the_frame():
    pytest.importorskip("mplhep")
    ax = plot.power(
        limit(), ax=axes(), experiment="XYZ", status="Draft", energy=13.6, luminosity=29
    )
    ax.figure.draw_without_rendering()
    texts = {text.get_text(): text.get_window_extent() for text in ax.texts}
    assert set(texts) == {"XYZ", "Draft", r"$\sqrt{s}$ = 13.6 TeV, 29 fb$^{-1}$"}
    assert all(box.y1 > ax.get_window_extent().y1 for box in texts.values())
    assert not texts["XYZ"].overlaps(texts["Draft"])


def test_without_mplhep_the_label_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "mplhep.label", None)
    with pytest.raises(InputError, match="pip install mplhep"):
        plot.power(limit(), ax=axes(), energy=13)


@pytest.mark.parametrize("family", ["DejaVu Sans", "cmss10"])
def test_every_character_of_a_name_is_drawn_or_spelt_out(family, caplog):
    name = "信号 Жé \U00013000"
    settings = {"font.family": family, "axes.formatter.use_mathtext": True}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # matplotlib's, for a missing glyph
        for ax in (
            plot.limits(grid([name], [point([], limit(), name=name)]), ax=axes()),
            plot.scan(samples.named(name), ax=axes(), xlabel=f"$m$ {name}", yscale="linear"),
        ):
            render(ax.figure, "png")
    assert "glyph" not in caplog.text


def test_a_character_that_no_font_has_is_spelt_out(monkeypatch):
    monkeypatch.setattr(mathtext, "_family_with", lambda c: None if c == "信" else "DejaVu Sans")
    with mpl.rc_context({"svg.fonttype": "none"}):
        image = render(plot.limits(replace(ONE, labels=("信é",)), ax=axes()).figure, "svg")
    assert "<U+4FE1>é" in [element.text for element in ElementTree.fromstring(image).iter()]


@pytest.mark.parametrize("passed", [True, False])
def test_the_power_plot_names_the_source_that_auto_chose(passed):
    ax = plot.power(samples.checked(limit(), passed=passed, auto=True), ax=axes())
    assert legend(ax)[0] == f"Power, from {'Asimov data' if passed else 'toys'}"


@pytest.mark.parametrize(
    ("draw", "result", "options", "message"),
    [
        (plot.limits, ONE, {"method": "pcl", "bands": "cls"}, "against the bands of CLs"),
        (plot.limits, ONE, {"method": "cls", "curves": ["mu_min"]}, "a part of the PCL"),
        (plot.limits, ONE, {"curves": "area"}, "Choose from observed, expected"),
        (plot.limits, ONE, {"yscale": "log", "ylim": (0, 1)}, "Begin above 0"),
        (plot.limits, ONE, {"xlim": "12"}, "two finite numbers"),
        (plot.limits, ONE, {"luminosity": -1}, "positive"),
        (plot.limits, ONE, {"colour": "red"}, "has no meaning"),
        (plot.limits, ONE, {"overlay": [ONE]}, "maps names to results"),
        (plot.limits, ONE, {"overlay": {"a": replace(ONE, labels=("x",))}}, "'a': .*no coordinate"),
        (plot.limits, ONE, {"units": "GeV", "overlay": {"a": replace(ONE, units=("TeV",))}}, "TeV"),
        (plot.limits, ONE, {"overlay": {"a": samples.line(samples.chi2)}}, "none of the chosen"),
        (plot.limits, samples.with_theory(ONE), {"overlay": {"a": ONE}}, "no cross sections in fb"),
        (plot.limits, samples.line(samples.chi2), {"method": "pcl"}, "has no PCL"),
        (plot.exclusion, square(), {"curves": "theory"}, "cross_section_uncertainty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_drawn_is_refused(draw, result, options, message):
    with pytest.raises(InputError, match=message):
        draw(result, ax=axes(), **options)

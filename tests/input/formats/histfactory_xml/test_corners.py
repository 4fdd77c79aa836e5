"""XML that pyhf.readxml refuses or changes with a warning, and settings that are wrong."""

import numpy as np
import pytest
from input.formats.support import (
    APPROXIMATED,
    HISTO,
    NOTED,
    OTHER,
    OVERALL,
    STAT,
    convert_file,
    edit,
    expected,
    filled,
    fixed,
    from_xml,
    messages,
    model_of,
    modifiers_of,
    parameter,
    sample_of,
    stat_config,
    term,
    write_xml,
)

import pclimits
from pclimits._errors import InputError


def test_staterror_may_be_activated_in_lower_case_and_is_off_by_default(tmp_path):
    assert len(modifiers_of(from_xml(tmp_path, '<StatError Activate="true"/>'), "bkg")) == 2
    assert len(modifiers_of(from_xml(tmp_path, "<StatError/>"), "bkg")) == 1


def test_histofactor_is_skipped_as_in_root(tmp_path):
    assert "HistoFactor" in messages(
        from_xml(tmp_path, HISTO.replace("HistoSys", "HistoFactor")), NOTED
    )


def test_two_axes_are_flattened_and_their_gammas_keep_roots_names(tmp_path):
    grid = [[1, 2, 3], [4, 5, 6]]
    histograms = {"data": grid, "sig": grid, "bkg": grid, "rel": [[0.1] * 3] * 2}
    conversion = from_xml(
        tmp_path,
        '<ShapeSys Name="s" HistoName="rel"/>',
        settings=fixed("gamma_s_bin_1_0"),
        histograms=histograms,
    )
    assert sample_of(conversion, "bkg")["data"] == [1, 2, 3, 4, 5, 6]
    assert parameter(conversion, "s").suggested_fixed == [False] * 3 + [True] + [False] * 2


def test_a_lumi_without_error_is_constant(tmp_path):
    conversion = from_xml(tmp_path, lumi='Lumi="2" LumiRelErr="0"', strict=True)
    model = model_of(conversion)
    assert expected(model) == [220, 30]
    assert np.isfinite(model.logpdf(model.config.suggested_init(), [110, 12])).all()


def test_lumi_has_roots_defaults(tmp_path):
    lumi = parameter(from_xml(tmp_path, lumi=""), "lumi")
    assert (lumi.auxdata, list(lumi.width())) == ([1], [0.1])


@pytest.mark.parametrize("data", ["", '<Data HistoName="" InputFile="" HistoPath=""/>'])
def test_without_data_the_asimov_data_are_used(tmp_path, data):
    conversion = from_xml(tmp_path, data=data)
    assert conversion.workspace["observations"][0]["data"] == [110, 15]
    assert "no Data" in messages(conversion, APPROXIMATED)


def test_a_gamma_can_be_fixed_at_any_value(tmp_path):
    settings = '<ParamSetting Const="True" Val="1.2">gamma_s_bin_0</ParamSetting>'
    conversion = from_xml(
        tmp_path, '<ShapeSys Name="s" HistoName="rel"/>' + STAT, settings=settings
    )
    assert parameter(conversion, "s").suggested_fixed == [True, False]
    assert expected(model_of(conversion)) == pytest.approx([130, 15])


def test_the_centre_of_a_constraint_can_be_moved(tmp_path):
    conversion = from_xml(
        tmp_path, OVERALL, settings='<ParamSetting Val="0.5">nom_alpha_n</ParamSetting>'
    )
    assert parameter(conversion, "n").auxdata == [0.5]


def test_samples_share_a_gaussian_shapesys(tmp_path):
    shapesys = '<ShapeSys Name="s" HistoName="rel"/>'
    other, histograms = OTHER.format(shapesys), {"rel": [0.1, 0.2]}
    conversion = from_xml(tmp_path, shapesys, channel=other, histograms=histograms, strict=True)
    assert parameter(conversion, "s").width() == pytest.approx([0.1, 0.2])
    assert expected(model_of(conversion), s=[1.1, 0.5], mu=0) == pytest.approx([165, 20])


@pytest.mark.parametrize("kind", ["Gaussian", "Poisson"])
def test_a_shapesys_on_a_negative_yield_keeps_its_width(tmp_path, kind):
    inside = f'<ShapeSys Name="s" HistoName="rel" ConstraintType="{kind}"/>'
    conversion = from_xml(tmp_path, inside, channel=OTHER.format(""), histograms={"bkg": [100, -2]})
    assert parameter(conversion, "s").width() == pytest.approx([0.1, 0.3])
    assert parameter(conversion, "s").suggested_fixed == [False, False]


def test_of_two_pois_the_first_is_used(tmp_path):
    conversion = from_xml(tmp_path, '<NormFactor Name="k" Val="1" Low="0" High="2"/>', poi="mu k")
    assert model_of(conversion).config.poi_name == "mu"
    assert "several POIs" in messages(conversion, APPROXIMATED)


def test_an_alpha_can_be_the_poi(tmp_path):
    assert model_of(from_xml(tmp_path, OVERALL, poi="alpha_n")).config.poi_name == "n"


def test_of_two_ranges_the_first_holds(tmp_path):
    conversion = from_xml(tmp_path, '<NormFactor Name="mu" Val="2" Low="1" High="3"/>')
    assert parameter(conversion, "mu").suggested_bounds == [[0, 10]]
    assert "the first holds" in messages(conversion, NOTED)


@pytest.mark.parametrize("name", ["mu", "lumi"])
def test_a_systematic_is_kept_apart_from_a_factor_of_its_name(tmp_path, name):
    model = model_of(from_xml(tmp_path, OVERALL.replace('"n"', f'"{name}"'), strict=True))
    assert expected(model, **{f"alpha_{name}": 1}) == pytest.approx([130, 17])


def test_a_name_may_have_a_cycle(tmp_path):
    path = write_xml(tmp_path)
    edit(tmp_path / "channel.xml", 'HistoName="bkg"', 'HistoName="bkg;1"')
    assert sample_of(convert_file(path, strict=True), "bkg")["data"] == [100, 10]


def test_a_rewritten_file_is_read_afresh(tmp_path):
    from_xml(tmp_path)
    assert sample_of(from_xml(tmp_path, histograms={"bkg": [7, 8]}), "bkg")["data"] == [7, 8]


def test_a_negative_bin_without_sumw2_has_a_finite_error(tmp_path):
    histograms = {"bkg": (np.array([100.0, -4]), np.arange(3.0))}
    conversion = from_xml(
        tmp_path, STAT, channel=OTHER.format(STAT) + stat_config("Gauss"), histograms=histograms
    )
    assert parameter(conversion, "staterror_SR").width()[1] == pytest.approx(5**0.5 / 26)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"histograms": {"bkg": filled([100, 10], edges=[[0, 1.5, 2]])}}, "1.5 as x bin edge 2"),
        ({"histograms": {"bkg": [np.nan, 10]}}, "content of bin 1 .counting from 1. is nan"),
        ({"inside": OVERALL.replace("0.9", "0,9")}, 'Low="0,9" is not a number'),
        ({"inside": OVERALL.replace("0.9", "-0.1")}, "make them positive"),
        ({"inside": HISTO * 2}, "on it twice"),
        ({"inside": '<ShapeSys Name="s" HistoName="rel"/><ShapeFactor Name="s"/>'}, "Rename one"),
        ({"inside": HISTO.replace('"up"', '"upp"')}, r"no histogram 'upp'.*'up'"),
        ({"sample": 'NormalizeByTheory="maybe"'}, '"True" or "False"'),
        ({"signal": '<NormFactor Name="mu" Val="5" Low="0" High="3"/>'}, "range that holds Val"),
        ({"settings": '<ParamSetting Val="11">mu</ParamSetting>'}, "outside its range"),
        ({"poi": "Mu"}, r"POI 'Mu'.*'mu'"),
        ({"poi": ""}, "no POI"),
        ({"lumi": 'Lumi="0"'}, "Lumi must be positive"),
        ({"top": "<Input>channel.xml</Input>"}, "listed twice"),
        ({"channel": stat_config("LogNormal")}, "Gaussian or Poisson"),
    ],
)
def test_bad_settings_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        from_xml(tmp_path, **options)


def test_measurements_that_agree_share_a_workspace(tmp_path):
    conversion = from_xml(
        tmp_path, top='<Measurement Name="more" Lumi="2"><POI>mu</POI></Measurement>'
    )
    assert [item["name"] for item in conversion.workspace["measurements"]] == ["m", "more"]
    assert not conversion.measurement_variants


def test_an_inexact_measurement_does_not_block_an_exact_one(tmp_path):
    top = f'<Measurement Name="skewed"><POI>mu</POI>{term("Gamma")}</Measurement>'
    path = write_xml(tmp_path, OVERALL, top=top)
    assert convert_file(path, strict=True).notices == ()
    assert (
        "beta_n" in pclimits.load(path, measurement="skewed", strict=True).model().config.parameters
    )

"""XML as ROOT reads it: one test for each way in which pyhf.readxml builds another model."""

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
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
    write_root,
    write_xml,
)

from pclimits._errors import InputError


def test_a_plain_model_is_exact_and_silent(tmp_path):
    conversion = from_xml(tmp_path, OVERALL + HISTO, strict=True)
    assert conversion.notices == ()
    assert conversion.workspace["observations"] == [{"name": "SR", "data": [110, 12]}]
    assert expected(model_of(conversion), n=1, mu=2) == pytest.approx([152, 24.4])


def test_01_samples_follow_the_luminosity_by_default(tmp_path):
    assert expected(model_of(from_xml(tmp_path)), lumi=1.1) == pytest.approx([121, 16.5])


def test_02_a_sample_without_lumi_uncertainty_is_still_scaled(tmp_path):
    conversion = from_xml(
        tmp_path, HISTO, sample='NormalizeByTheory="False"', lumi='Lumi="2" LumiRelErr="0.1"'
    )
    assert expected(model_of(conversion)) == [220, 30]
    assert expected(model_of(conversion), lumi=3, n=1) == pytest.approx([250, 39])
    assert "NormalizeByTheory" in messages(conversion, NOTED)


def test_03_lower_case_true(tmp_path):
    factor = '<NormFactor Name="k" Val="2" Low="0" High="3" Const="true"/>'
    conversion = from_xml(tmp_path, factor, sample='NormalizeByTheory="true"')
    assert ("lumi", "lumi") in modifiers_of(conversion, "bkg")
    assert parameter(conversion, "k").suggested_fixed == [True]
    assert "builder lets the factor float" in messages(conversion, NOTED)


def test_04_stat_errors_are_poisson_by_default(tmp_path):
    gammas = parameter(from_xml(tmp_path, STAT, strict=True), "staterror_SR")
    assert (gammas.pdf_type, gammas.auxdata[1]) == ("poisson", pytest.approx(25))


def test_04_gaussian_stat_errors_add_in_quadrature(tmp_path):
    conversion = from_xml(
        tmp_path, STAT, channel=OTHER.format(STAT) + stat_config("Gaussian"), strict=True
    )
    assert parameter(conversion, "staterror_SR").width() == pytest.approx(
        [104**0.5 / 150, 5**0.5 / 40]
    )
    assert modifiers_of(conversion, "other")["staterror", "staterror_SR"] == pytest.approx([10, 1])


def test_04_a_shared_poisson_constraint_is_named_as_an_approximation(tmp_path):
    conversion = from_xml(tmp_path, STAT, channel=OTHER.format(STAT))
    assert 'ConstraintType="Poisson"' in messages(conversion, APPROXIMATED)
    assert parameter(conversion, "staterror_SR").pdf_type == "normal"
    with pytest.raises(InputError, match=r"(?s)not exact.*Poisson"):
        convert_file(tmp_path / "top.xml", strict=True)


def test_04_an_auxiliary_channel_keeps_a_shared_poisson_constraint(tmp_path):
    path = write_xml(tmp_path, STAT, channel=OTHER.format(STAT))
    conversion = convert_file(path, strict=True, auxiliary_channels=True)
    counts = [150**2 / 104, 40**2 / 5]
    assert conversion.workspace["observations"][1]["data"] == pytest.approx(counts)
    assert expected(model_of(conversion), staterror_SR=[1.1, 1]) == pytest.approx(
        [175, 45, 1.1 * counts[0], counts[1]]
    )


def test_04_samples_in_different_bins_keep_their_poisson_constraint(tmp_path):
    histograms = {"bkg": filled([100, 0], [10, 0]), "other": filled([0, 30], [0, 6])}
    conversion = from_xml(
        tmp_path, STAT, channel=OTHER.format(STAT), histograms=histograms, strict=True
    )
    assert parameter(conversion, "staterror_SR_other").auxdata[1] == pytest.approx(25)


@pytest.mark.parametrize("kind", ["Gaussian", "Poisson"])
@pytest.mark.parametrize(("threshold", "held"), [(0.05, [True, False]), (0.02, [False, False])])
def test_05_bins_below_the_threshold_are_constant(tmp_path, kind, threshold, held):
    conversion = from_xml(tmp_path, STAT, channel=stat_config(kind, threshold), strict=True)
    assert parameter(conversion, "staterror_SR").suggested_fixed == held


def test_05_the_threshold_is_five_percent_by_default(tmp_path):
    conversion = from_xml(tmp_path, STAT, histograms={"bkg": filled([100, 10], [4.9, 0.51])})
    assert parameter(conversion, "staterror_SR").suggested_fixed == [True, False]


@pytest.mark.parametrize(
    ("attribute", "kind"),
    [("", "normal"), ('ConstraintType="Gaussian"', "normal"), ('ConstraintType="Pois"', "poisson")],
)
def test_06_shapesys_constraints(tmp_path, attribute, kind):
    conversion = from_xml(tmp_path, f'<ShapeSys Name="s" HistoName="rel" {attribute}/>')
    assert parameter(conversion, "s").pdf_type == kind
    assert parameter(conversion, "s").width() == pytest.approx([0.1, 0.3])
    assert conversion.notices == ()


@pytest.mark.parametrize("path", ["dir", "dir/", "/dir"])
def test_07_histopath_is_never_skipped(tmp_path, path):
    conversion = from_xml(tmp_path, sample=f'HistoPath="{path}"', histograms={"dir/bkg": [200, 20]})
    assert sample_of(conversion, "bkg")["data"] == [200, 20]


def test_08_modifiers_inherit_the_path_of_their_sample(tmp_path):
    inside = (
        HISTO
        + '<ShapeSys Name="s" HistoName="rel"/>'
        + '<StatError Activate="True" HistoName="rel" HistoPath=""/>'
    )
    histograms = {"d/bkg": [200, 20], "d/up": [210, 21], "d/down": [190, 19], "d/rel": [0.2, 0.4]}
    found = modifiers_of(
        from_xml(tmp_path, inside, sample='HistoPath="d"', histograms=histograms), "bkg"
    )
    assert found["histosys", "n"] == {"lo_data": [190, 19], "hi_data": [210, 21]}
    assert found["staterror", "s"] == found["shapesys", "staterror_SR"] == pytest.approx([40, 8])


def test_08_the_channels_path_is_inherited_and_an_empty_one_overrides_it(tmp_path):
    inside = '<HistoSys Name="n" HistoNameLow="down" HistoPathLow="" HistoNameHigh="up"/>'
    histograms = {"d/data": [1, 2], "d/sig": [3, 4], "d/bkg": [99, 11], "d/up": [101, 13]}
    path = write_xml(tmp_path, inside, histograms=histograms)
    edit(tmp_path / "channel.xml", 'Name="SR"', 'Name="SR" HistoPath="d"')
    found = modifiers_of(convert_file(path, strict=False), "bkg")
    assert found["histosys", "n"] == {"lo_data": [95, 9], "hi_data": [101, 13]}


def test_09_staterror_reads_its_own_file(tmp_path):
    write_root(tmp_path / "other.root", {"rel": [0.25, 0.5]})
    conversion = from_xml(
        tmp_path, '<StatError Activate="True" HistoName="rel" InputFile="other.root"/>'
    )
    assert parameter(conversion, "staterror_SR").width() == pytest.approx([0.25, 0.5])


def test_10_a_gamma_term_leaves_the_histosys_behind(tmp_path):
    options = {"settings": term("Gamma")}
    model = model_of(from_xml(tmp_path, OVERALL + HISTO, exact=True, **options))
    assert expected(model, mu=0, beta_n=1.3) == pytest.approx([120, 12])
    assert model.config.param_set("beta_n").auxdata == pytest.approx([1 / 0.09])
    plain = from_xml(tmp_path, OVERALL + HISTO, **options)
    assert "became a Gaussian" in messages(plain, APPROXIMATED)
    assert {("normsys", "beta_n"), ("histosys", "n")} < set(modifiers_of(plain, "bkg"))


def test_10_a_gamma_term_on_a_constant_is_exact(tmp_path):
    conversion = from_xml(tmp_path, OVERALL, settings=fixed("beta_n") + term("Gamma"), strict=True)
    assert expected(model_of(conversion), mu=0) == pytest.approx([100, 10])


def test_11_a_lognormal_term(tmp_path):
    model = model_of(from_xml(tmp_path, OVERALL, settings=term("LogNormal"), exact=True))
    assert expected(model, mu=0, n=2)[0] == pytest.approx(100 * 1.2 ** ((1.3**2 - 1) / 0.3))
    plain = from_xml(tmp_path, OVERALL, settings=term("LogNormal"))
    assert 'Type="LogNormal"' in messages(plain, APPROXIMATED)
    for pull in (-1, 1):
        assert expected(model_of(plain), n=pull) == pytest.approx(expected(model, n=pull))


def test_12_a_uniform_term_becomes_a_free_factor(tmp_path):
    conversion = from_xml(tmp_path, OVERALL, settings=term("Uniform"))
    assert 'Type="Uniform"' in messages(conversion, APPROXIMATED)
    assert not parameter(conversion, "n").constrained
    assert parameter(conversion, "n").suggested_bounds == [pytest.approx([0.9**5, 1.2**5])]


def test_12_a_uniform_term_on_a_shape_has_no_plain_form(tmp_path):
    exact = from_xml(tmp_path, HISTO, settings=term("Uniform"), exact=True)
    assert parameter(exact, "n").width() == [100]
    with pytest.raises(InputError, match=r"Uniform.*'n'.*--exact"):
        from_xml(tmp_path, HISTO, settings=term("Uniform"))


def test_12_a_term_without_a_size_has_no_effect(tmp_path):
    conversion = from_xml(
        tmp_path, OVERALL, settings='<ConstraintTerm Type="Uniform">n</ConstraintTerm>'
    )
    assert parameter(conversion, "n").constrained
    assert "no RelativeUncertainty" in messages(conversion, NOTED)


@pytest.mark.parametrize("kind", ["NoConstraint", "NoSyst"])
def test_13_noconstraint_removes_only_the_overallsys(tmp_path, kind):
    settings = f'<ConstraintTerm Type="{kind}">n</ConstraintTerm>'
    conversion = from_xml(tmp_path, OVERALL + HISTO, settings=settings, strict=True)
    assert set(modifiers_of(conversion, "bkg")) == {("lumi", "lumi"), ("histosys", "n")}


@pytest.mark.parametrize("kind", ["NoConstraint", "NoSyst"])
def test_13_with_a_relative_uncertainty_roots_parser_keeps_the_systematic(tmp_path, kind):
    conversion = from_xml(tmp_path, OVERALL, settings=term(kind), strict=True)
    assert ("normsys", "n") in modifiers_of(conversion, "bkg")
    assert "the systematic stays" in messages(conversion, NOTED)


def with_function(tmp_path, expression, dependents="a[1,0,3],b[2,0,5]", **options):
    top = f'<Function Name="f" Expression="{expression}" Dependents="{dependents}"/>'
    return from_xml(tmp_path, '<NormFactor Name="f"/>', top=top, **options)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("a*b", 1.5),
        ("@0*@1/2", 0.75),
        ("1-a+b", 3.5),
        ("sqrt(4*a)*sqrt(a)*b", 3),
        ("(1+a)*(1+b)", 6),
    ],
)
def test_14_functions_that_are_linear_in_each_parameter_are_exact(tmp_path, expression, value):
    model = model_of(with_function(tmp_path, expression, strict=True))
    assert expected(model, a=0.5, b=3, mu=0) == pytest.approx([100 * value, 10 * value])
    assert "f" not in model.config.parameters


def test_14_any_function_of_constants_is_exact(tmp_path):
    conversion = with_function(
        tmp_path, "cos(a)*b*b", "a[1,0,3],b[2]", settings=fixed("a"), strict=True
    )
    assert sample_of(conversion, "bkg")["data"] == pytest.approx(
        4 * np.cos(1) * np.array([100, 10])
    )


@pytest.mark.parametrize(
    ("expression", "value"),
    [("a*a", 0.25), ("sqrt(a)", 0.5**0.5), ("exp(a)", np.exp(0.5)), ("1/(a+b)", 0.4)],
)
def test_14_other_functions_stay_formulas(tmp_path, expression, value):
    model = model_of(with_function(tmp_path, expression, exact=True))
    assert expected(model, a=0.5, mu=0) == pytest.approx([100 * value, 10 * value])


@pytest.mark.parametrize(
    ("expression", "message"),
    [("f", "depends on itself"), ("1/0", "no finite value"), ("exp(a)", "--exact")],
)
def test_14_functions_that_are_refused(tmp_path, expression, message):
    with pytest.raises(InputError, match=message):
        with_function(tmp_path, expression)


def test_15_a_shapefactor_reaches_1000(tmp_path):
    assert (
        parameter(from_xml(tmp_path, '<ShapeFactor Name="s"/>'), "s").suggested_bounds
        == [[0, 1000]] * 2
    )


def test_16_a_shapefactor_has_an_initial_shape_and_may_be_constant(tmp_path):
    conversion = from_xml(tmp_path, '<ShapeFactor Name="s" HistoName="rel" Const="True"/>')
    assert parameter(conversion, "s").suggested_fixed == [True, True]
    assert expected(model_of(conversion)) == pytest.approx([20, 8])


def test_17_a_normfactor_may_be_named_like_an_alpha(tmp_path):
    inside = "".join(f'<NormFactor Name="{n}" Low="0" High="2"/>' for n in ("alpha_s", "s"))
    conversion = from_xml(tmp_path, inside, settings=fixed("alpha_s"))
    assert [parameter(conversion, name).suggested_fixed for name in ("alpha_s", "s")] == [
        [True],
        [False],
    ]


def test_18_an_unknown_paramsetting_is_reported(tmp_path):
    assert "'alpha_typo'" in messages(from_xml(tmp_path, settings=fixed("alpha_typo")), NOTED)


def test_19_a_paramsetting_needs_the_alpha_prefix(tmp_path):
    conversion = from_xml(tmp_path, OVERALL, settings=fixed("n"))
    assert parameter(conversion, "n").suggested_fixed == [False]
    assert "did you mean 'alpha_n'" in messages(conversion, NOTED)


def test_20_what_is_fixed_stays_fixed(tmp_path):
    settings = fixed("alpha_n") + '<ParamSetting Const="False" Val="0.5">alpha_n</ParamSetting>'
    alpha = parameter(from_xml(tmp_path, OVERALL, settings=settings), "n")
    assert (alpha.suggested_fixed, alpha.suggested_init) == ([True], [0.5])


def test_21_a_second_dataset_is_reported(tmp_path):
    conversion = from_xml(tmp_path, channel='<Data Name="toy" HistoName="up"/>')
    assert conversion.workspace["observations"][0]["data"] == [110, 12]
    assert "'toy'" in messages(conversion, APPROXIMATED)


def test_22_an_asimov_tag_is_reported(tmp_path):
    conversion = from_xml(tmp_path, settings='<Asimov Name="null" FixParams="mu=0"/>')
    assert "<Asimov>" in messages(conversion, APPROXIMATED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"sample": 'NormaliseByTheory="False"'},
            r"line 5.*NormaliseByTheory.*'NormalizeByTheory'",
        ),
        ({"channel": '<Sampel Name="x" HistoName="up"/>'}, r"line 6.*Sampel.*'Sample'"),
        ({"channel": 'Sample Name="x" HistoName="up"/>'}, "stray text"),
        ({"inside": '<OveralSys Name="n"/>'}, r"OveralSys.*'OverallSys'"),
    ],
)
def test_23_a_misspelling_is_an_error(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        from_xml(tmp_path, **options)


def test_24_two_samples_of_one_name_are_an_error(tmp_path):
    with pytest.raises(InputError, match="two samples named 'bkg'"):
        from_xml(tmp_path, channel='<Sample Name="bkg" HistoName="other"/>')


def test_25_a_shapesys_with_too_many_bins_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"'rel'.* has 3 bins"):
        from_xml(tmp_path, '<ShapeSys Name="s" HistoName="rel"/>', histograms={"rel": [0.1] * 3})


def test_26_inputfile_on_a_histosys_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"InputFile.*HistoFileHigh"):
        from_xml(tmp_path, HISTO.replace("/>", ' InputFile="h.root"/>'))


def test_27_ranges_are_roots(tmp_path):
    conversion = from_xml(tmp_path, STAT, lumi='Lumi="2" LumiRelErr="0.3"')
    lumi = parameter(conversion, "lumi")
    assert (lumi.suggested_bounds, lumi.auxdata, list(lumi.width())) == ([[0, 20]], [2], [0.6])
    assert parameter(conversion, "staterror_SR").suggested_bounds[1] == pytest.approx(
        [0, 2], abs=1e-9
    )


def test_28_a_yield_that_root_clips_is_clipped_or_reported(tmp_path):
    conversion = from_xml(tmp_path, HISTO, histograms={"down": [95, 5]})
    assert "'bkg' in channel 'SR'" in messages(conversion, APPROXIMATED)
    exact = from_xml(tmp_path, HISTO, histograms={"down": [95, 5]}, exact=True)
    assert expected(model_of(exact), mu=0, n=-3) == pytest.approx([85, 0])


@given(nominal=st.floats(0, 20), low=st.floats(0, 20), high=st.floats(0, 20))
def test_28_no_yield_goes_negative_unreported(tmp_path_factory, nominal, low, high):
    histograms = {"bkg": [100, nominal], "down": [100, low], "up": [100, high]}
    conversion = from_xml(tmp_path_factory.mktemp("clip"), HISTO, histograms=histograms)
    interpolate = pyhf.interpolators.code4p([[[[low], [nominal], [high]]]])
    least = nominal + interpolate(np.linspace(-5, 5, 201)[None]).min()
    assert least > -1e-9 or "below zero" in messages(conversion, APPROXIMATED)

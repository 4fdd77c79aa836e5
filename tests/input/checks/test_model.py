import gc
import math
import weakref

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from input.specs import (
    background,
    check,
    check_spec,
    histosys,
    modifier,
    normsys,
    sample,
    signal,
    workspace,
)

from pclimits._errors import InputError
from pclimits._input.checks.counts import SparseBins, low_count_notices

SCALE = modifier("scale", "normfactor")
MC_ERROR = modifier("mc", "staterror", [0.025])
NEGATIVE_BIN = workspace(signal(), background([41, 0.3]), sample("weighted", [2, -0.5]))

ERRORS = {
    "zero signal": (workspace(signal([0, 0]), background()), "no signal.*'mu'"),
    "signal fixed away": (
        workspace(
            signal([4, 6], SCALE),
            background(),
            settings=[{"name": "scale", "inits": [0], "fixed": True}],
        ),
        "no signal",
    ),
    "negative background": (NEGATIVE_BIN, "'tail', bin 1.*-0.2"),
    "unpredicted event": (
        workspace(signal([4, 0]), background([41, 0])),
        "'tail', bin 1.*no sample",
    ),
    "negative count": (workspace(observed=[3, -1]), "'tail', bin 1.*-1"),
    "negative for every mu": (workspace(signal([4, -1]), background([41, 0])), "bin 1.*every"),
    "constrained POI": (
        workspace(signal([4, 6], normsys()), background(), poi="rate"),
        "'rate' has a constraint",
    ),
    "no POI": (workspace(poi=""), "no parameter of interest.*'mu'"),
    "start outside bounds": (
        workspace(
            signal(), background([41, 17], SCALE), settings=[{"name": "scale", "inits": [11]}]
        ),
        r"'scale' starts at 11.*\[0, 10\]",
    ),
}


@pytest.mark.parametrize(("spec", "message"), ERRORS.values(), ids=ERRORS)
def test_error_in_a_model_that_pyhf_builds(spec, message):
    with pytest.raises(InputError, match=message):
        check_spec(spec)


def test_repeated_names_in_a_model_are_refused():
    """pyhf 0.7.6 builds such a model and its main branch does not, so they are added afterwards."""
    built = pyhf.Workspace(workspace(signal([4, 6], normsys()), background()))
    model = built.model()
    samples = model.spec["channels"][0]["samples"]
    samples[0]["modifiers"].append(normsys())
    with pytest.raises(InputError, match="'rate' appears more than once"):
        check(model, built.data(model))
    samples.append(background())
    with pytest.raises(InputError, match="'known' appears more than once"):
        check(model, built.data(model))


def known(kind, errors, yields=(41.0, 17.0)):
    return sample("small", yields, modifier("mc", kind, list(errors)))


WARNINGS = {
    "signal-only bin": (
        workspace(signal([20, 0.01]), background([41, 0])),
        {"signal-only-bin": "'tail', bin 1"},
    ),
    "POI on everything": (
        workspace(signal()),
        {"signal-only-bin": "scales the signal alone", "low-counts": "toys"},
    ),
    "few events": (workspace(signal([2.5]), background([0.06])), {"low-counts": "--check"}),
    "few events where it matters": (
        workspace(signal([1, 5]), background([5000, 1])),
        {"low-counts": "bin 1"},
    ),
    "full bin lost to its systematic": (
        workspace(signal([400, 2]), background([1e4, 1], normsys(hi=1.3, lo=0.7))),
        {"low-counts": "bin 1"},
    ),
    "control region shrinks the background": (
        workspace(
            signal([3]), background([20], SCALE), observed=[1], control=[background([400], SCALE)]
        ),
        {"low-counts": "'tail'"},
    ),
    "signal in a control region tells nothing": (
        workspace(
            signal([1]),
            background([3], SCALE),
            observed=[3],
            control=[signal([5]), background([20], SCALE)],
        ),
        {"low-counts": "'tail'"},
    ),
    "staterror on negative yield": (
        workspace(signal(), background(), known("staterror", [1, 2], [3, -3])),
        {"dropped-uncertainty": "'small', staterror 'mc', bin 1"},
    ),
    "shapesys on zero yield": (
        workspace(signal(), background(), known("shapesys", [1, 2], [0, 3])),
        {"dropped-uncertainty": "shapesys 'mc', bin 0"},
    ),
    "negative shapesys": (
        workspace(signal(), background(), known("shapesys", [1, -2])),
        {"dropped-uncertainty": "bin 1"},
    ),
    "placeholder set free": (
        workspace(signal(), known("staterror", [1, 0]), settings=[{"name": "mc", "fixed": False}]),
        {"invented-uncertainty": "'mc', bin 1"},
    ),
    "misspelt setting": (
        workspace(signal([4, 6], normsys()), background(), settings=[{"name": "alpha_rate"}]),
        {"unused-setting": "'alpha_rate'"},
    ),
    "setting that a free factor may be meant to have": (
        workspace(signal(), background([41, 17], SCALE), settings=[{"name": "k", "fixed": True}]),
        {"unused-setting": "'k'"},
    ),
    "dropped error of a faint signal": (
        workspace(
            signal([1e-2, 1e-2]),
            background(),
            control=[signal([-1e-4], MC_ERROR), background([30])],
        ),
        {"dropped-uncertainty": "'control'"},
    ),
    "POI forgotten": (
        workspace(west=[sample("signal", [5]), background([30])]),
        {"unscaled-signal": "'west'"},
    ),
    "second free factor": (
        workspace(signal([4, 6], SCALE), background()),
        {"free-signal-factor": "'scale'"},
    ),
    "negative signal": (workspace(signal([1, -6]), background()), {"negative-signal": "bin 1"}),
    "variation below zero": (
        workspace(signal(), background([41, 17], histosys("jes", [41, 40], [41, -6]))),
        {"negative-variation": "'jes', bin 1"},
    ),
}


@pytest.mark.parametrize(("spec", "expected"), WARNINGS.values(), ids=WARNINGS)
def test_warning(spec, expected):
    found = check_spec(spec)
    assert found.keys() == expected.keys()
    assert all(words in found[code] for code, words in expected.items())


QUIET = {
    "ordinary": workspace(),
    "faint signal": workspace(signal([4e-20, 6e-20]), background()),
    "empty bin": workspace(signal([4, 0]), background([41, 0]), observed=[40, 0]),
    "sparse bin with no signal": workspace(signal([9, 1e-4]), background([41, 0.1])),
    "many sparse bins": workspace(signal([0.1] * 100), background([0.5] * 100)),
    "slightly negative signal": workspace(signal([9, -0.01]), background()),
    "slightly negative signal with its error": workspace(
        signal(), background(), control=[signal([-0.025], MC_ERROR), background([30])]
    ),
    "leftover setting": workspace(settings=[{"name": "gone", "fixed": True}]),
    "leftovers beside a free factor": workspace(
        signal(),
        background([41, 17], SCALE),
        settings=[{"name": "mu_BG", "fixed": True}, {"name": "jes", "auxdata": [0.5]}],
    ),
    "bin with no uncertainty": workspace(signal(), known("staterror", [1, 0])),
    "POI settings": workspace(
        settings=[{"name": "mu", "inits": [50], "bounds": [[1, 2]], "fixed": True}]
    ),
    "factor starting at zero": workspace(
        signal(), background([41, 17], SCALE), settings=[{"name": "scale", "inits": [0]}]
    ),
    "fixed factor on signal": workspace(
        signal([4, 6], SCALE), background(), settings=[{"name": "scale", "fixed": True}]
    ),
    "unit template": workspace(
        signal([3]), background([4], SCALE), control=[background([4], SCALE)]
    ),
}


@pytest.mark.parametrize("spec", QUIET.values(), ids=QUIET)
def test_no_warning(spec):
    assert check_spec(spec) == {}


@given(
    st.lists(st.tuples(*[st.sampled_from([-3.0, 0.0, 2.0])] * 2), min_size=2, max_size=2),
    st.sampled_from(["shapesys", "staterror"]),
)
def test_dropped_means_that_pyhf_fixed_the_parameter(bins, kind):
    yields, errors = zip(*bins, strict=True)
    spec = workspace(signal(), background(), known(kind, errors, yields))
    fixed = pyhf.Workspace(spec).model().config.param_set("mc").suggested_fixed
    message = check_spec(spec).get("dropped-uncertainty", "")
    for index, error in enumerate(errors):
        assert (f"bin {index}" in message) == (fixed[index] and error != 0)


@given(st.floats(-12, 12), st.sampled_from([0.5, 9.9, 10.1, 300.0]))
def test_low_counts_does_not_depend_on_the_size_of_the_signal(exponent, events):
    spec = workspace(signal([10**exponent]), background([events]))
    assert ("low-counts" in check_spec(spec)) == (events < 10)


def test_low_counts_names_each_channel_once():
    one = workspace(signal([1, 1, 0]), background([1, 2, 900]), observed=[1, 2, 900])
    assert "3 events, in channel 'tail', bins 0, 1 (counting" in check_spec(one)["low-counts"]
    two = workspace(signal([1, 1]), background([1, 2]), control=[signal([1]), background([1])])
    assert "4 events, in 3 bins of channels 'control', 'tail'." in check_spec(two)["low-counts"]


def test_blind_check_ignores_the_observations():
    spec = workspace(signal([4, 0]), background([41, 0], SCALE), observed=[math.nan, 7])
    assert check_spec(spec, blind=True) == {}


def test_clipping_mends_a_negative_bin():
    assert "signal-only-bin" in check_spec(NEGATIVE_BIN, {"clip_bin_data": 0.0})
    assert "signal-only-bin" not in check_spec(NEGATIVE_BIN, {"clip_sample_data": 0.0})


def test_batched_model_is_refused():
    with pytest.raises(InputError, match="batch"):
        check_spec(workspace(), {"batch_size": 2})


def test_arrays_in_the_spec():
    model = pyhf.simplemodels.correlated_background(
        np.array([4.0, 6.0]), np.array([41.0, 1.0]), np.array([43.0, 2.0]), np.array([39.0, 0.5])
    )
    assert check(model, [44, 1, 0]).keys() == {"low-counts"}


def test_custom_modifier():
    builder, applier = pyhf.modifiers.histfactory_set["normfactor"]

    class Squared(applier):
        name = "squared"

        def apply(self, pars):
            return super().apply(pars) ** 2

    samples = [sample("signal", [4.0, 6.0], {"name": "g", "type": "squared"}), background()]

    class Builder(builder):
        def append(self, key, channel, name, this, defined):
            super().append(key, channel, name, this and {**this, "data": None}, defined)

    model = pyhf.Model(
        {"channels": [{"name": "tail", "samples": samples}]},
        modifier_set=pyhf.modifiers.histfactory_set | {"squared": (Builder, Squared)},
        poi_name="g",
        validate=False,
    )
    assert check(model, [44, 15]) == {}


def test_each_call_sees_its_own_arguments_and_the_model_is_not_kept():
    model = pyhf.Workspace(
        workspace(signal([4, 6], SCALE), background([41, 17], normsys()))
    ).model()
    assert "free-signal-factor" in check(model, [44, 15, 0])
    assert check(model, [44, 15, 0], fixed_params=[False, True, False]) == {}
    with pytest.raises(InputError, match="observed count is -1"):
        check(model, [44, -1, 0])
    with pytest.raises(InputError, match="auxiliary measurement of 'rate'"):
        check(model, [44, 15, math.nan])
    model.config.set_poi("scale")
    assert (
        "'mu'. The data cannot tell it from 'scale'"
        in check(model, [44, 15, 0])["free-signal-factor"]
    )
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(
    ("passed", "words"),
    [
        (None, "only 3 events, in bin 0"),
        (None, "--calculator auto"),
        (False, "only 3"),
        (True, None),
    ],
)
def test_low_counts_is_dropped_after_a_passed_check(passed, words):
    found = low_count_notices(SparseBins(3.0, "bin 0"), passed=passed)
    assert [words in notice.message for notice in found] == ([True] if words else [])

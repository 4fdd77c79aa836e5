import math

import pytest
from input.specs import background, histosys, modifier, normsys, sample, signal, workspace

from pclimits._errors import InputError
from pclimits._input.checks.workspace import check_workspace

LUMI = {"name": "lumi", "auxdata": [1], "sigmas": [0.02], "inits": [1], "bounds": [[0.9, 1.1]]}
FREE = modifier("free", "shapefactor")
MC = modifier("mc", "staterror", [1.0, 1.0])


def with_modifiers(*modifiers, **options):
    return workspace(signal(), background([41.0, 17.0], *modifiers), **options)


def edited(key, change):
    spec = workspace()
    spec[key] = change(spec[key])
    return spec


FAULTS = {
    "repeated channel": (edited("channels", lambda old: old * 2), ["'tail'", "more than once"]),
    "repeated sample": (workspace(signal(), background(), background()), ["'known'", "more than"]),
    "repeated modifier": (with_modifiers(normsys(), normsys(hi=1.3)), ["'known'", "'rate'"]),
    "sample length": (workspace(signal(), background([1.0])), ["'known'", "1 bin"]),
    "NaN yield": (workspace(signal(), background([1.0, math.nan])), ["'known'", "bin 1", "nan"]),
    "huge yield": (workspace(signal(), background([10**400, 1])), ["'known'", "bin 0"]),
    "infinite variation": (
        with_modifiers(histosys("jes", [1, 2], [math.inf, 2])),
        ["'jes'", "bin 0", "lo_data"],
    ),
    # pyhf compares only the total length, so these two would slide into each other.
    "variation lengths swapped": (
        with_modifiers(
            histosys("jes", [1, 2, 3], [1, 2, 3]),
            west=[background([5.0, 5.0], histosys("jes", [1], [1]))],
        ),
        ["'tail'", "'jes'", "3 values"],
    ),
    "zero normsys": (with_modifiers(normsys(lo=0)), ["'rate'", "'lo'"]),
    "negative normsys": (with_modifiers(normsys(hi=-0.1)), ["'rate'", "'hi'"]),
    "NaN normsys": (with_modifiers(normsys(hi=math.nan)), ["'rate'", "nan"]),
    "shapefactor lengths": (
        with_modifiers(FREE, west=[background([1.0, 2.0, 3.0], FREE)]),
        ["'free'", "'tail'", "'west'"],
    ),
    "shared shapesys": (
        workspace(*(sample(name, [5.0], modifier("own", "shapesys", [1.0])) for name in "ab")),
        ["'own'", "'a'", "'b'"],
    ),
    "ragged staterror": (
        with_modifiers(MC, west=[sample("other", [5.0, 5.0], MC)]),
        ["'mc'", "'tail'", "'west'"],
    ),
    "slash in staterror": (with_modifiers(modifier("a/b", "staterror", [1, 1])), ["'a/b'"]),
    "name of two types": (with_modifiers(normsys("mu")), ["'mu'", "normsys", "normfactor"]),
    "lumi unset": (with_modifiers(modifier("lumi", "lumi")), ["lumi", "sigmas"]),
    "lumi of no width": (
        with_modifiers(modifier("lumi", "lumi"), settings=[LUMI | {"sigmas": [0]}]),
        ["'lumi'", "'sigmas'"],
    ),
    "lumi of two values": (
        with_modifiers(modifier("lumi", "lumi"), settings=[LUMI | {"auxdata": [1, 1]}]),
        ["'lumi'", "'auxdata'"],
    ),
    "repeated settings": (workspace(settings=[{"name": "mu"}] * 2), ["'mu'", "two entries"]),
    "foreign setting": (
        with_modifiers(normsys(), settings=[{"name": "rate", "sigmas": [2]}]),
        ["'rate'", "'sigmas'"],
    ),
    "reversed bounds": (
        with_modifiers(normsys(), settings=[{"name": "rate", "bounds": [[5, -5]]}]),
        ["'rate'", "[5, -5]"],
    ),
    "no observation": (
        edited("observations", lambda old: [old[0] | {"name": "Tail"}]),
        ["'tail'", "'Tail'"],
    ),
    "two observations": (
        edited("observations", lambda old: [*old, old[0] | {"data": [1, 2]}]),
        ["'tail'", "several"],
    ),
    "observation length": (workspace(observed=[1, 2, 3]), ["'tail'", "3 values"]),
    "NaN observation": (workspace(observed=[1, math.nan]), ["'tail'", "bin 1"]),
}


@pytest.mark.parametrize(("spec", "named"), FAULTS.values(), ids=FAULTS)
def test_fault_is_named(spec, named):
    with pytest.raises(InputError) as caught:
        check_workspace(spec, "model.json")
    assert str(caught.value).startswith("model.json: ")
    assert [word for word in named if word not in str(caught.value)] == []


SOUND = {
    "background only": workspace(background()),
    "zero signal": workspace(signal([0, 0]), background()),
    "spare observation": edited("observations", lambda old: [*old, {"name": "x", "data": [1]}]),
    "normsys with histosys": with_modifiers(normsys("jes"), histosys("jes", [42, 18], [40, 16])),
    "staterror in two channels": with_modifiers(MC, west=[background([5.0, 5.0], MC)]),
    "shapefactor in two channels": with_modifiers(FREE, west=[background([5.0, 5.0], FREE)]),
    "no upper bound": workspace(settings=[{"name": "mu", "bounds": [[0, math.inf]]}]),
}


@pytest.mark.parametrize("spec", SOUND.values(), ids=SOUND)
def test_sound_workspace_passes(spec):
    assert check_workspace(spec, "model.json") is None


def test_sparse_giant_is_refused_until_the_limit_is_raised(monkeypatch):
    channels = {f"c{i}": [sample(f"s{i}", [1.0], normsys(f"n{i}"))] for i in range(400)}
    giant = workspace(**channels)
    with pytest.raises(InputError, match=r"giant.*tensors.*PCLIMITS_SIZE_FACTOR"):
        check_workspace(giant, "giant")
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "2")
    check_workspace(giant, "giant")
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "lots")
    with pytest.raises(InputError, match="PCLIMITS_SIZE_FACTOR is 'lots'"):
        check_workspace(giant, "giant")

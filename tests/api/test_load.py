import copy
import gc
import gzip
import json
import pickle
import tarfile

import jsonpatch
import numpy as np
import pyhf
import pytest
from input.packing import write
from input.specs import add_signal, background, modifier, patchset, signal, workspace

import pclimits
from pclimits._api.workspaces import load
from pclimits._errors import InputError, Notice, PclimitsWarning
from pclimits._input.formats.config import reader
from pclimits._input.formats.conversion import Conversion
from pclimits._origin import origin_of

BARE = workspace(background())
SIGNALS = patchset(BARE, {100: [1.0, 2.0], 200: [3.0, 4.0]})
RECOUNT = [{"op": "replace", "path": "/observations/0/data/0", "value": 7}]


def test_model_is_the_one_that_pyhf_builds(repository):
    path = repository / "workspaces/multichannel.json"
    ours, theirs = load(path), pyhf.Workspace(json.loads(path.read_text()))
    assert ours == theirs
    model, reference = ours.model(), theirs.model()
    assert type(model.spec) is dict
    assert model.spec == reference.spec
    pars = np.array(reference.config.suggested_init()) + 0.03
    assert model.logpdf(pars, ours.data(model)) == reference.logpdf(pars, theirs.data(reference))
    origin = origin_of(model)
    assert (origin.digest, origin.source) == (pyhf.utils.digest(theirs), "multichannel.json")


def test_pyhfs_functions_accept_it():
    loaded = load(workspace())
    other = loaded.rename(channels={"tail": "west"}, measurements={"search": "other"})
    assert type(loaded).combine(loaded, other).model().config.channels == ["tail", "west"]
    assert loaded.sorted(loaded).model().config.npars == 1
    assert loaded.model(measurement_name="search").config.poi_name == "mu"
    with pytest.raises(pyhf.exceptions.InvalidMeasurement):
        loaded.model(measurement_name="other")
    assert load(BARE).model(patches=[add_signal()]).config.samples == ["known", "signal"]
    for twin in (pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded)):
        assert origin_of(twin.model()) == origin_of(loaded.model())


def test_later_edits_are_checked_and_change_the_digest():
    spec = workspace()
    loaded = load(spec)
    before = loaded.model()
    yields = loaded["channels"][0]["samples"][0]["data"]
    yields[0] = 8.0
    assert spec == workspace()
    assert before.spec["channels"] == spec["channels"]
    assert origin_of(loaded.model()).digest == pyhf.utils.digest(loaded) != origin_of(before).digest
    yields.append(1.0)
    with pytest.raises(InputError, match="3"):
        loaded.model()


@pytest.mark.parametrize(
    "patch",
    [
        [],
        add_signal([1e-5, 1e22]),
        [{"op": "add", "path": "/channels/0/samples/-", "value": {**signal(), "name": 'sé"ñal'}}],
        [{"op": "replace", "path": "/channels/0/samples/0/data/0", "value": 10**30}],
        [{"op": "add", "path": "/channels/0/samples/0/data", "value": [1, 2.5]}],
        [{"op": "replace", "path": "/channels/0/samples/0", "value": background([1, 2])}],
        [{"op": "add", "path": "", "value": workspace()}],
    ],
)
def test_patched_workspace_and_its_digest_are_pyhfs(patch):
    expected = jsonpatch.apply_patch(BARE, patch)
    loaded = load(BARE, patch=patch)
    assert dict(loaded) == expected
    assert origin_of(loaded).digest == pyhf.utils.digest(expected)


@pytest.mark.parametrize("enabled", [True, False])
def test_garbage_collection_is_left_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        load(workspace()).model()
        with pytest.raises(InputError):
            load(BARE).model()
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_edit_that_brings_in_an_array_is_noticed():
    loaded = load(workspace())
    loaded["channels"][0]["samples"][0]["data"] = np.array([8.0, 9.0])
    assert loaded.model().spec["channels"][0]["samples"][0]["data"] == [8, 9]


def test_arrays_in_memory():
    spec = workspace()
    spec["channels"][0]["samples"][0]["data"] = np.array([4.0, 6.0])
    assert dict(load(spec)) == workspace()


def test_background_only_loads_but_needs_a_signal():
    loaded = load(BARE)
    assert loaded.model(poi_name=None, patches=[add_signal()]).config.poi_name is None
    scaled = load(workspace(background([41, 17], modifier("scale", "normfactor"))))
    for bare in (loaded, scaled):
        with pytest.raises(InputError, match=r"'mu'.*a signal is needed.*--patch"):
            bare.model()


def test_patches_in_every_form(tmp_path):
    expected = pyhf.Workspace(jsonpatch.apply_patch(BARE, add_signal()))
    path = write(tmp_path / "patch.json", add_signal())
    for form in (path, str(path), [path], add_signal(), jsonpatch.JsonPatch(add_signal())):
        assert load(BARE, patch=form) == expected
    assert load(BARE, patch=[path, RECOUNT]).observations["tail"][0] == 7


def test_patchset_in_every_form(tmp_path):
    theirs = pyhf.PatchSet(SIGNALS)
    path = write(tmp_path / "set.json.gz", gzip.compress(json.dumps(SIGNALS).encode()))
    for form in (path, SIGNALS, theirs):
        assert load(BARE, patch=form, signal="m_200") == theirs.apply(BARE, "m_200")
    assert load(BARE, patch=theirs["m_100"]) == theirs.apply(BARE, "m_100")
    with pytest.raises(InputError, match=r"--signal.*'m_100', 'm_200'"):
        load(BARE, patch=SIGNALS)


def test_digest_is_verified_when_the_patchset_is_reached():
    assert load(BARE, patch=[SIGNALS, RECOUNT], signal="m_100").observations["tail"][0] == 7
    for source, patch in [(workspace(background([40, 17])), SIGNALS), (BARE, [RECOUNT, SIGNALS])]:
        with pytest.raises(InputError, match=f"digest {pyhf.utils.digest(BARE)}"):
            load(source, patch=patch, signal="m_100")


@pytest.mark.parametrize(
    ("patch", "message"),
    [
        ([{"op": "remove", "path": "/channels/3"}], "operation 0.*'/channels/3'.*no such place"),
        ([{"op": "test", "path": "/version", "value": "2"}], "another value"),
        ([{"op": "add", "path": "/channels/0/samples/0"}], "needs a 'value'"),
        ([{"op": "append", "path": "/channels"}], "needs an 'op'"),
        ([{"op": "add", "path": "/channels/0/samples/0", "value": {"name": "s"}}], "no 'data'"),
        ([{"op": "replace", "path": "/channels/0/samples/0/data/1", "value": "x"}], "'known'"),
        ([{"op": "move", "from": "/channels/0/samples/0/data", "path": "/version"}], "version"),
        ([{"op": "replace", "path": "", "value": 3}], "must be an object"),
        (add_signal() * 2, "'signal' appears more than once"),
        (add_signal([1.0]), "bin"),
        (BARE, "is a workspace, not a patch"),
    ],
)
def test_bad_patch(patch, message):
    with pytest.raises(InputError, match=message):
        load(BARE, patch=patch)


def test_patch_can_mend_its_background():
    broken = workspace(signal(), background([41.0, float("nan")]))
    mend = [{"op": "replace", "path": "/channels/0/samples/1/data/1", "value": 17.0}]
    assert dict(load(broken, patch=mend)) == workspace()
    with pytest.raises(InputError, match="nan"):
        load(broken, patch=RECOUNT)


def test_measurement_and_poi():
    spec = workspace(signal(), background([41, 17], modifier("scale", "normfactor")))
    fixed = {"poi": "mu", "parameters": [{"name": "scale", "fixed": True}]}
    spec["measurements"].append({"name": "fixed", "config": fixed})
    with pytest.raises(InputError, match=r"--measurement.*'fixed', 'search'"):
        load(spec)
    with pytest.raises(InputError, match=r"'fxed'.*'fixed'"):
        load(spec, measurement="fxed")
    assert load(spec, measurement="fixed").model().config.param_set("scale").suggested_fixed == [
        True
    ]
    # The choice is in the workspace itself, and survives being saved.
    saved = json.dumps(load(spec, measurement="search", poi="scale"))
    assert pyhf.Workspace(json.loads(saved)).model().config.poi_name == "scale"
    with pytest.raises(InputError, match=r"'Mu'.*'mu', 'scale'"):
        load(spec, measurement="search", poi="Mu")


def test_conversion_brings_its_notices_and_variants(tmp_path, monkeypatch):
    notice = Notice("approximated-on-import", "a constraint became Gaussian")
    other = workspace(signal([1.0, 1.0]), background())
    other["measurements"][0]["name"] = "other"
    variants = {
        "search": Conversion(workspace()),
        "other": Conversion(other, notices=(notice,)),
    }
    conversion = Conversion(workspace(), measurement_variants=variants)
    monkeypatch.setattr(reader, "read", lambda document, options: conversion)
    path = write(tmp_path / "config.yaml", b"channels: []")
    with pytest.raises(InputError, match="'other', 'search'"):
        load(path)
    assert dict(load(path, measurement="search")) == workspace()
    with pytest.warns(PclimitsWarning, match="became Gaussian") as caught:
        loaded = load(path, measurement="other")
    assert caught[0].filename == __file__
    assert dict(loaded) == other
    assert origin_of(loaded.model()).notices == (notice,)


def test_published_point_equals_patching_by_hand(shared):
    path = shared / "hepdata/sbottom.tar.gz"
    with tarfile.open(path) as archive:
        base = json.load(archive.extractfile("RegionC/BkgOnly.json"))
        patch = json.load(archive.extractfile("RegionC/patch.sbottom_900_250_60.json"))
    loaded = load(path, region="RegionC", signal="sbottom_900_250_60")
    assert dict(loaded) == jsonpatch.apply_patch(base, patch)


@pytest.mark.slow
def test_published_patchset_point_equals_patching_by_hand(shared):
    path = shared / "hepdata/1Lbb.tar.gz"
    with tarfile.open(path) as archive:
        base = json.load(archive.extractfile("BkgOnly.json"))
        entry = json.load(archive.extractfile("patchset.json"))["patches"][60]
    loaded = load(path, signal=entry["metadata"]["name"])
    assert dict(loaded) == jsonpatch.apply_patch(base, entry["patch"])


@pytest.mark.parametrize(
    "change",
    [
        pclimits.load,
        lambda workspace: workspace.prune(channels=["signal_muon"]),
        lambda workspace: workspace.rename(channels={"signal_muon": "muons"}),
        lambda workspace: workspace.sorted(workspace),
    ],
)
def test_the_clip_survives_and_pyhf_does_not_log_it(repository, change, caplog):
    workspace = pclimits.load(repository / "workspaces/multichannel.json", clip=True)
    assert change(workspace).model().main_model.clip_sample_data == 0
    assert not caplog.records

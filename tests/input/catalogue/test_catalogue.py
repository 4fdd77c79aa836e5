import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from input.packing import as_bytes, folder, tar, write, zipped
from input.specs import add_signal, background, patchset, signal, workspace

from pclimits._api.workspaces import load
from pclimits._errors import InputError
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._input.coordinates import coordinates
from pclimits._options import ModelOptions, SourceOptions
from pclimits._origin import origin_of

A, B = workspace(background([10.0, 10.0])), workspace(background([20.0, 20.0]))
REGIONS = {
    "README.md": b"[a link](to somewhere)",
    "record/RegionA/BkgOnly.json": A,
    "record/RegionA/patch.stop_1000_1p5.json": add_signal([1.0, 1.0]),
    "record/RegionA/patch.stop_900_60.json": add_signal([2.0, 2.0]),
    "record/RegionA/._BkgOnly.json": b"\0\5\x16\7",
    "record/RegionB/BkgOnly.json": B,
    "record/RegionB/patch.stop_900_60.json": add_signal([3.0, 3.0]),
    "record/cross_sections.json": {"stop_900_60": 0.01},
}


def contents(source, **options):
    """(region, name): the first yield of the signal and of the background, or the error."""
    catalogue = open_catalogue(SourceOptions(source, **options))
    found = {}
    for point in catalogue.select():
        base, sent = pickle.loads(pickle.dumps((catalogue.background(point.background), point)))
        try:
            samples = base.workspace(sent, ModelOptions())["channels"][0]["samples"]
            found[point.region, point.name] = tuple(sample["data"][0] for sample in samples)
        except InputError as error:
            found[point.region, point.name] = str(error)
    return found


PACKERS = {
    "tar": lambda files: tar(files, ""),
    "tar.gz": tar,
    "tar.bz2": lambda files: tar(files, "bz2"),
    "tar.xz": lambda files: tar(files, "xz"),
    "zip": zipped,
    "dotted": lambda files: tar({f"./{name}": content for name, content in files.items()}),
    "nested": lambda files: zipped({"likelihoods.tar.gz": tar(files)}),
    "folder": None,
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_regions_with_patch_files(tmp_path, pack):
    source = write(tmp_path / "download", pack(REGIONS)) if pack else folder(tmp_path, REGIONS)
    assert list(contents(source).items()) == [
        (("RegionA", "stop_900_60"), (2, 10)),
        (("RegionA", "stop_1000_1p5"), (1, 10)),
        (("RegionB", "stop_900_60"), (3, 20)),
    ]


def test_selection(tmp_path):
    source = folder(tmp_path, REGIONS | {"record/RegionB/patch.x[1].json": add_signal()})
    catalogue = open_catalogue(SourceOptions(source))
    assert [point.values for point in catalogue.select("*A")] == [(900, 60), (1000, 1.5)]
    assert [point.region for point in catalogue.select(signal="*_60")] == ["RegionA", "RegionB"]
    assert [point.name for point in catalogue.select(signal="x[1]")] == ["x[1]"]
    assert origin_of(load(source, signal="stop_1000_1p5")).region == "RegionA"
    for choice, message in [
        ({"signal": "stop_900_60"}, "--region.*'RegionA', 'RegionB'"),
        ({"region": "RegionA"}, "--signal.*'stop_900_60', 'stop_1000_1p5'"),
        ({"region": "regionA"}, "no region matches 'regionA'.*'RegionA'"),
        ({"region": "RegionB", "signal": "stop_1000_1p5"}, "It is in 'RegionA'"),
    ]:
        with pytest.raises(InputError, match=message):
            load(source, **choice)


def test_nearest_of_many_signals():
    many = patchset(A, dict.fromkeys(range(100, 2000, 10), (1.0, 1.0)))
    with pytest.raises(InputError, match="nearest of the 190 choices are 'm_1250'"):
        load(A, patch=many, signal="M1250")


def test_patchsets_pair_by_digest_whatever_their_names(tmp_path):
    files = {
        "low_bkgonly.json": A,
        "high_bkgonly.json": B,
        "low_patchset.json": patchset(B, {1: [1.0, 1.0]}),
        "wino.json": patchset(A, {1: [2.0, 2.0], 2: [3.0, 3.0]}),
        "higgsino.json": patchset(A, {1: [4.0, 4.0]}),
        "stale.json": patchset(workspace(), {9: [5.0, 5.0]}),
    }
    found = contents(folder(tmp_path, files))
    [stale] = [found.pop(key) for key in list(found) if key[1] == "m_9"]
    assert "digest" in stale
    assert found == {
        ("high", "m_1"): (1, 20),
        ("low", "wino/m_1"): (2, 10),
        ("low", "m_2"): (3, 10),
        ("low", "higgsino/m_1"): (4, 10),
    }


def test_patch_files_pair_by_name_then_content_and_never_by_guess(tmp_path):
    files = {
        "SRA_bkgonly.json": A,
        "SRB_bkgonly.json": B,
        "SRC_bkgonly.json": workspace(background([30.0])),
        "SRB_500_patch.json": add_signal([1.0, 1.0]),
        "one_bin.json": add_signal([2.0]),
        "two_bins.json": add_signal([3.0, 3.0]),
    }
    found = contents(folder(tmp_path, files))
    assert "which of the backgrounds" in found.pop(("SRA", "two_bins"))
    assert found == {("SRB", "SRB_500"): (1, 20), ("SRC", "one_bin"): (2, 30)}


def test_patch_does_not_borrow_the_background_of_another_region(tmp_path):
    files = {name: content for name, content in REGIONS.items() if content is not B}
    found = contents(folder(tmp_path, files))
    assert "no background beside" in found["RegionA", "record/RegionB/stop_900_60"]
    assert found["RegionA", "stop_900_60"] == (2, 10)


@pytest.mark.parametrize(
    ("base", "good", "orphan"),
    [
        ("SRA_bkgonly", ["SRA_500"], "SRB_500"),
        ("search_low_bkgonly", ["low_500"], "high_500"),
        ("SR_1_bkgonly", ["SR_1_500_2"], "SR_2_500_1"),
        ("SRA_bkgonly", [], "SRB_500"),
        ("BkgOnly_region_9", [], "region_10_500"),
    ],
)
def test_patch_does_not_borrow_a_background_in_its_own_folder(tmp_path, base, good, orphan):
    files = {f"{name}_patch.json": add_signal() for name in [*good, orphan]}
    source = folder(tmp_path, files | {f"{base}.json": A})
    with pytest.raises(InputError, match=f"{orphan}_patch.json: by its name.*'{base}.json'"):
        load(source, signal=orphan)
    for name in good:
        assert origin_of(load(source, signal=name)).signal == name


@pytest.mark.parametrize(
    "base", ["BkgOnly", "workspace", "stop_search_bkgonly", "bkg_139", "stops"]
)
def test_lone_background_takes_patches_that_do_not_name_it(tmp_path, base):
    files = {f"stop_{mass}.json": add_signal() for mass in (139, 200)}
    assert set(contents(folder(tmp_path, files | {f"{base}.json": A})).values()) == {(4, 10)}


def test_patches_in_a_folder_of_their_own(tmp_path):
    files = {"models/base.json": A, "patches/a_1.json": add_signal()}
    assert contents(folder(tmp_path, files)) == {("models", "a_1"): (4, 10)}


def test_patched_workspace_left_beside_its_patch(tmp_path):
    made = {"record/RegionB/stop_900_60.json": workspace(signal([9.0, 9.0]), background())}
    found = contents(folder(tmp_path, REGIONS | made))
    assert found["RegionB", "stop_900_60"] == (3, 20)
    assert found["RegionB", "stop_900_60.json"] == (9, 41)


def test_complete_workspaces_are_a_signal_each(tmp_path):
    files = {f"m{mass}.json": workspace(signal([mass, 1]), background()) for mass in (90, 100)}
    files |= {"BkgOnly.json": A, "m110.json": b"", "grid.json": {"format": "pclimits.grid"}}
    found = contents(folder(tmp_path, files))
    assert "empty" in found.pop((None, "m110"))
    assert found == {(None, "m90"): (90, 41), (None, "m100"): (100, 41)}
    assert [point.values for point in open_catalogue(SourceOptions(tmp_path)).select()] == [
        (90,),
        (100,),
        (110,),
    ]


def test_damaged_patch_fails_alone_but_a_damaged_background_fails_all(tmp_path):
    cut = {"record/RegionB/patch.stop_1_1.json": as_bytes(add_signal())[:-9]}
    found = contents(folder(tmp_path, REGIONS | cut))
    assert "patch.stop_1_1.json, line 1" in found["RegionB", "stop_1_1"]
    assert found["RegionB", "stop_900_60"] == (3, 20)
    write(tmp_path / "record/RegionB/BkgOnly.json", as_bytes(B)[:-9])
    with pytest.raises(InputError, match=r"RegionB/BkgOnly\.json, line 1"):
        open_catalogue(SourceOptions(tmp_path))


def test_own_patches_on_an_archive(tmp_path):
    source = folder(tmp_path, REGIONS)
    own = load(source, region="RegionA", patch=add_signal([7.0, 7.0]))
    assert [sample["data"][0] for sample in own["channels"][0]["samples"]] == [7, 10]
    rescale = [{"op": "replace", "path": "/channels/0/samples/1/data/0", "value": 5}]
    assert set(contents(source, patch=rescale).values()) == {(1, 5), (2, 5), (3, 5)}
    assert contents(source, patch=patchset(B, {3: [8.0, 8.0]}))["RegionB", "m_3"] == (8, 20)


@pytest.mark.parametrize(
    "family",
    [
        {"C1N2_Wh_hbb_200p5_0": (200.5, 0), "C1N2_Wh_hbb_1000_12.5": (1000, 12.5)},
        {"1Lbb_13TeV_v2_300": (300,), "1Lbb_13TeV_v2_400": (400,)},
        {"m500_ctau1p5mm": (500, 1.5), "m600_ctau1p5mm": (600, 1.5)},
        {"m500_100": (500, 100), "m600_100": (600, 100)},
        {"stop-500-1": (500, 1), "kappa_-2p5_1e-3": (-2.5, 0.001), "nominal": ()},
        {"Zp_750GeV": (750,), "Zp_1TeV": (1000,), "Zp_1p1TeV": (1100,), "Zp_900": (900,)},
        {"Zp_1_TeV_13TeV": (1000,), "Zp_500_GeV_13TeV": (500,)},
        {"h_1TeV_60": (1, 60), "h_2TeV_60": (2, 60)},
        {"llp_100ps_5": (100, 5), "llp_1ns_5": (1000, 5)},
        {"llp_1m": (1000,), "llp_30cm": (300,), "llp_5mm": (5,)},
        {"kl_m2": (-2,), "kl_m0p5": (-0.5,), "kl_3": (3,)},
        {"klm2_ktp1": (-2, 1), "kl2_ktm1": (2, -1)},
        {"kl-2": (-2,), "kl3": (3,)},
        {"c_minus1": (-1,), "c_neg2": (-2,), "eps_1em3": (0.001,)},
        {"sig_m2": (2,), "sig_m3": (3,), "other_3": (3,)},
    ],
)
def test_coordinates_from_names(family):
    assert coordinates(list(family)) == list(family.values())


@given(st.lists(st.tuples(st.integers(-9999, 9999), st.booleans()), max_size=5))
def test_coordinates_survive_any_mix_of_units_and_signs(points):
    names = ["s_1GeV"]
    for value, in_tev in points:
        size = f"{abs(value) / 1000}TeV" if in_tev else f"{abs(value)}GeV"
        names.append(f"s_{'m' * (value < 0)}{size.replace('.', 'p')}")
    assert coordinates(names)[1:] == [(value,) for value, _ in points]

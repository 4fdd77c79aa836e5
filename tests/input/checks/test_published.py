"""The checks on outside data, and on the example workspaces."""

import json
import runpy

import pyhf
import pytest
from input.specs import check

from pclimits._api.workspaces import load
from pclimits._errors import InputError
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._options import ModelOptions, SourceOptions


def codes(workspace):
    model = workspace.model()
    return set(check(model, workspace.data(model)))


def every_point(source):
    catalogue = open_catalogue(SourceOptions(source))
    outcomes = {}
    for point in catalogue.select():
        try:
            found = codes(catalogue.background(point.background).workspace(point, ModelOptions()))
        except InputError as error:
            found = str(error)
        outcomes[point.region, point.name] = found
    return outcomes


def test_cases(shared):
    for name, expected in json.loads((shared / "cases/expected.json").read_text()).items():
        path = shared / "cases" / f"{name}.json"
        if "error_names" in expected:
            with pytest.raises(InputError, match=f"{name}.*{expected['error_names'][0]}"):
                codes(load(path))
        elif expected.get("warning", "parameter-at-bound") == "parameter-at-bound":
            assert codes(load(path)) == set(), name
        else:
            assert expected["warning"] in codes(load(path)), name


def test_sbottom_low_counts(shared):
    archive = shared / "hepdata/sbottom.tar.gz"
    # This one rests on 9 events, and its measured coverage falls to 92%.
    assert codes(load(archive, region="RegionA", signal="sbottom_900_250_60")) == {"low-counts"}
    assert codes(load(archive, region="RegionB", signal="sbottom_700_680_550")) == {"low-counts"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "size", "failing"),
    [
        ("sbottom.tar.gz", 650, [("RegionB", "sbottom_1500_1495_60")]),
        ("1Lbb.tar.gz", 125, []),
        ("trilepton.json.gz", 1, []),
    ],
)
def test_every_published_point(shared, file, size, failing):
    outcomes = every_point(shared / "hepdata" / file)
    assert len(outcomes) == size
    assert [point for point, found in outcomes.items() if isinstance(found, str)] == failing
    region_b = [
        found for point, found in outcomes.items() if point[0] == "RegionB" and point not in failing
    ]
    assert all(found == {"low-counts"} for found in region_b)
    assert all(found <= {"low-counts"} for found in outcomes.values() if isinstance(found, set))


@pytest.mark.parametrize("name", ["counting.json", "multichannel.json", "mass_scan", "mass_plane"])
def test_examples_raise_no_warning(repository, name):
    assert all(found == set() for found in every_point(repository / "workspaces" / name).values())


def test_examples_are_what_the_script_writes_and_pyhf_takes_them(repository, tmp_path):
    runpy.run_path(str(repository / "workspaces/generate.py"))["main"](tmp_path)
    files = {path.relative_to(tmp_path): path for path in tmp_path.rglob("*.json")}
    assert len(files) == 6
    for name, path in files.items():
        document = json.loads(path.read_text())
        assert document == json.loads((repository / "workspaces" / name).read_text())
        if name.stem == "patchset":
            pyhf.PatchSet(document).verify(json.loads(path.with_stem("BkgOnly").read_text()))
        else:
            pyhf.Workspace(document)

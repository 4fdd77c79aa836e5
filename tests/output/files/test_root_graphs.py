"""The graphs and contours of a grid's ROOT file, and what ROOT itself makes of the file."""

import importlib.util
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import uproot
from output.figures import samples
from output.figures.samples import Z, rising

from pclimits import plot


def test_a_line_has_graphs_and_bands(tmp_path):
    result = replace(samples.with_theory(rising()), labels=("m;#x",), units=("GeV",))
    result.save(tmp_path / "g.root")
    sigma = np.exp((np.arange(100, 1001, 100) - 500) / 200)
    with uproot.open(tmp_path / "g.root") as file:
        assert file["graphs/pcl"].values()[1] == pytest.approx(Z * sigma)
        assert file["graphs/pcl"].member("fTitle") == "pcl;m  x [GeV];limit on #mu"
        band = file["cross_section_graphs/expected_pcl_band2"].values()[1]
        assert band == pytest.approx(10 * np.append((Z - 1) * sigma, (Z + 2) * sigma[::-1]))
        assert set(file["cross_section_graphs/theory_band1"].values()[1]) == {8, 12.5}
        assert "contours" not in file


def test_each_plane_has_its_contours(tmp_path):
    result = samples.three_masses()
    result.save(tmp_path / "g.root")
    with uproot.open(tmp_path / "g.root") as file:
        for index, where in enumerate(("m3=60", "m2-m3=130")):
            assert where in file[f"contours/slice_{index}/about"]
            (line,) = plot.contours(result, where=where).lines["cls"]
            assert np.transpose(file[f"contours/slice_{index}/cls_0"].values()) == pytest.approx(
                line
            )
        assert "graphs" not in file


def test_a_point_without_a_check_has_neither_passed_nor_failed(tmp_path):
    result = samples.mixed()
    replace(result, points=(*result, samples.point([4], None))).save(tmp_path / "g.root")
    with uproot.open(tmp_path / "g.root") as file:
        table = file["limits"].arrays()
    assert table.check_passed.tolist() == pytest.approx([1, 1, 0, np.nan], nan_ok=True)
    assert table.calculator.tolist() == ["asymptotic", "asymptotic", "toys", ""]


PROGRAM = """
import json, ROOT
ROOT.gROOT.SetBatch(True)
line, plane, canvas = ROOT.TFile("higgsCombine.root"), ROOT.TFile("plane.root"), ROOT.TCanvas()
frame = ROOT.RDataFrame("limits_ntuple", "higgsCombine.root")
tree = ROOT.RDataFrame("limits", "higgsCombine.root").Define("signal", "std::string(name.data())")
line.Get("graphs/expected_cls_band1").Draw("AF"); line.Get("graphs/cls").Draw("L"); canvas.Update()
contour = plane.Get("contours/pcl_0")
print(json.dumps({
    "names": list(map(str, frame.AsNumpy(["name"])["name"])),
    "names in the tree": list(map(str, tree.AsNumpy(["signal"])["signal"])),
    "filtered": frame.Filter('name == "s_300"').Sum("pcl").GetValue(),
    "graph": line.Get("graphs/pcl").Eval(500),
    "contour": [contour.GetPointX(3), contour.GetPointY(3)],
    "combine": [[e.mh, e.quantileExpected, e.limit] for e in line.Get("limit")],
}))
"""


@pytest.mark.slow
@pytest.mark.skipif(
    not importlib.util.find_spec("ROOT"), reason="needs ROOT: install the root extra"
)
def test_root_reads_names_graphs_contours_and_combines_tree(tmp_path):
    result = rising()
    result = replace(result, points=(replace(result[0], name="a longer name, é"), *result[1:]))
    result.save(tmp_path / "higgsCombine.root")
    samples.square().save(tmp_path / "plane.root")
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "Error" not in run.stderr
    found = json.loads(run.stdout.splitlines()[-1])
    assert found["names"] == found["names in the tree"] == [point.name for point in result]
    assert found["filtered"] == result["s_300"].result.pcl.limit
    assert found["graph"] == pytest.approx(Z)
    assert found["contour"] == plot.contours(samples.square()).lines["pcl"][0][3].tolist()
    masses, quantiles, limits = np.reshape(found["combine"], (-1, 6, 3)).transpose(2, 0, 1)
    assert masses[:, 0].tolist() == [point.values[0] for point in result]
    assert quantiles[0] == pytest.approx([0.025, 0.16, 0.5, 0.84, 0.975, -1])
    assert limits[:, 5].tolist() == [point.result.cls.limit for point in result]

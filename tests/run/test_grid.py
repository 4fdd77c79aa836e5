import json
import shutil

import pytest
from models import MU, codes, loaded, sample
from output.figures import samples

import pclimits
from pclimits._run.grid import points as grid_run
from pclimits._run.grid.assembly import assemble


@pytest.fixture
def record(tmp_path):
    """Two regions. `lucky` has the better observed limit, and `strong` the better expected one."""
    for region, background, observed in (("lucky", 100, 70), ("strong", 60, 70)):
        folder = tmp_path / "record" / region
        folder.mkdir(parents=True)
        spec = {
            "version": "1.0.0",
            "channels": [{"name": "sr", "samples": [sample("b", [background])]}],
            "observations": [{"name": "sr", "data": [observed]}],
            "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
        }
        (folder / "BkgOnly.json").write_text(json.dumps(spec))
        for mass, signal in ((100, 30), (200, 10), (300, 0)):
            patch = [
                {"op": "add", "path": "/channels/0/samples/0", "value": sample("s", [signal], MU)}
            ]
            (folder / f"patch.x_{mass}_5.json").write_text(json.dumps(patch))
    return tmp_path / "record"


def test_points_equal_single_limits_and_failures_are_recorded(record):
    grid = pclimits.grid(record, labels="mass,width", jobs=1)
    assert grid.labels == ("mass", "width")
    assert [point.values for point in grid.points] == [(100, 5), (200, 5), (300, 5)] * 2
    for point in grid.points:
        if point.name == "x_300_5":
            assert point.result is None
            assert "no signal" in point.error
        else:
            assert point.result == pclimits.upper_limit(
                *loaded(record, region=point.region, signal=point.name)
            )
    assert "failed-points" in codes(grid)


def test_best_region_is_chosen_by_the_expected_limit(record):
    grid = pclimits.grid(record, jobs=1)
    assert [(point.region, point.name) for point in grid.best] == [
        ("strong", "x_100_5"),
        ("strong", "x_200_5"),
    ]
    assert grid.points[0].result.cls.limit < grid.best[0].result.cls.limit


def test_processes_give_the_same_grid(record):
    assert pclimits.grid(record, jobs=2) == pclimits.grid(record, jobs=1)


def test_toys_and_intervals(record, tmp_path):
    options = {"power": "toys", "toys": 500, "cl": 0.9}
    grid = pclimits.grid(
        record, signal="x_1*", region="s*", interval=True, toy_file=tmp_path / "toys", **options
    )
    assert grid.points[0].result == pclimits.interval(
        *loaded(record, region="strong", signal="x_100_5"), **options
    )
    assert len(list((tmp_path / "toys").glob("*.toys"))) == 1


def test_checkpoint_is_reused_only_for_what_has_not_changed(record, tmp_path, monkeypatch):
    computed, run_point = [], grid_run._run_point

    def counting(job, item):
        computed.append(item[1].name)
        return run_point(job, item)

    monkeypatch.setattr(grid_run, "_run_point", counting)
    options = {"region": "lucky", "signal": "x_[12]*", "jobs": 1, "checkpoint": tmp_path / "saved"}
    first = pclimits.grid(record, **options)
    assert (pclimits.grid(record, **options), len(computed)) == (first, 2)
    shutil.copy(record / "lucky/patch.x_100_5.json", record / "lucky/patch.x_200_5.json")
    assert pclimits.grid(record, **options).points[1].result.pcl == first.points[0].result.pcl
    assert computed[2:] == ["x_200_5"]
    assert (
        pclimits.grid(record, cl=0.9, **options).points[0].result.cls != first.points[0].result.cls
    )


def test_shards_merge_into_the_whole(record, tmp_path, cli):
    parts = [tmp_path / f"part{i}.json" for i in range(3)]
    for index, part in enumerate(parts):
        assert cli("grid", record, "-j", 1, "--shard", f"{index}/3", "-o", part).exit_code == 0
    outputs = [tmp_path / "all.root", tmp_path / "all.json"]
    assert cli("merge", *parts, "-o", outputs[0], "-o", outputs[1]).exit_code == 0
    assert list(map(pclimits.read, outputs)) == [pclimits.grid(record, jobs=1)] * 2
    assert "missing: 2/3" in cli("merge", *parts[:2], "-o", tmp_path / "some.json").stderr
    run = cli("merge", *parts[:2], "-o", tmp_path / "some.json", "--allow-missing")
    assert "warning: [missing-shards]" in run.stderr
    assert "missing-shards" in codes(pclimits.read(tmp_path / "some.json"))
    assert not list(tmp_path.glob("*.checkpoint"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cl", 0.9], "in cl."),
        (["--interval"], "--interval"),
        (["--signal", "x_[12]*"], "--signal"),
        ([], "its input files"),
    ],
)
def test_shards_of_different_runs_are_refused(record, tmp_path, cli, words, message):
    first, second, merged = (tmp_path / f"{name}.json" for name in ("first", "second", "merged"))
    table = cli("grid", record, "-j", 1, "--shard", "1/2", "-o", first).stdout
    assert "only shard 1 of 2" in " ".join(table.split())
    if not words:  # the first shard is now stale
        shutil.copy(record / "lucky/patch.x_100_5.json", record / "lucky/patch.x_200_5.json")
    cli("grid", record, "-j", 1, "--shard", "2/2", "-o", second, *words)
    run = cli("merge", first, second, "-o", merged)
    assert (run.exit_code, merged.exists()) == (2, False)
    assert message in run.stderr


def test_a_signal_whose_medians_are_all_unbounded_keeps_a_best_region():
    points = [
        samples.point([1], samples.unbounded(samples.limit(sigma)), region)
        for region, sigma in (("weak", 2.0), ("strong", 1.0))
    ]
    grid = assemble(points, ("m",), points[0].result.settings, None)
    assert [point.region for point in grid.best] == ["strong"]


def test_exit_status_is_zero_only_if_a_point_has_a_result(record, cli, tmp_path):
    assert cli("grid", record, "-j", 1).exit_code == 0
    run = cli("grid", record, "-j", 1, "--signal", "x_300*", "-o", tmp_path / "none.json")
    assert run.exit_code == 2
    assert "None of the 2 points" in run.stderr
    assert not list(tmp_path.glob("none*"))


@pytest.mark.parametrize(
    "text",
    [
        "mass,cross_section\n100,2.5\n200,0.5\n",
        "\ufeffSome title\r\n\r\nName; Cross section;\r\nx_100_5; 2.5;\r\nx_200_5;5e-1;\r\n",
        "# a comment\nwidth\tmass\tcross_section\n5\t100.0\t2.5\n5\t200\t.5\n",
    ],
)
def test_cross_sections(record, tmp_path, text):
    (tmp_path / "xs.csv").write_text(text, encoding="utf-8")
    grid = pclimits.grid(
        record,
        region="strong",
        labels=["mass", "width"],
        cross_sections=tmp_path / "xs.csv",
        jobs=1,
    )
    table = grid.to_awkward()
    assert table.cross_section.tolist() == [2.5, 0.5, None]
    assert table.cross_section_pcl[1] == 0.5 * grid.points[1].result.pcl.limit
    assert "no-cross-section" in codes(grid)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mass,cross_section\n100,2,5\n", "line 2: there are 3 values"),
        ("mass;cross_section\n100;2,5\n", "line 2: the cross section is '2,5'"),
        ("mass,cross_section\n100,1\n100,2\n", "line 3: an earlier row"),
        ("mass,sigma\n100,1\n", "header must have"),
        ("mass,cross_section\n7,1\n", "no row matches"),
    ],
)
def test_bad_cross_sections(record, tmp_path, text, words):
    (tmp_path / "xs.csv").write_text(text)
    with pytest.raises(pclimits.InputError, match=words):
        pclimits.grid(record, labels="mass,width", cross_sections=tmp_path / "xs.csv")


def test_wrong_number_of_labels(record):
    with pytest.raises(pclimits.InputError, match="has the 2 coordinates"):
        pclimits.grid(record, labels="mass")

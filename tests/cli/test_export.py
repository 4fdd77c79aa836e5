import json
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pclimits

SAMPLES = sorted(Path(__file__).parents[1].glob("output/files/samples/*-1.json"))
TABLE = "m,cross_section\n500,2.5\n540,0.5\n"


@pytest.fixture(scope="module")
def compute(repository):
    source = repository / "workspaces/mass_scan"
    return lambda **options: pclimits.grid(source, signal="bump_5*", jobs=1, **options)


@pytest.fixture(scope="module")
def grid(compute):
    return compute()


@pytest.fixture
def here(tmp_path, monkeypatch, grid):
    monkeypatch.chdir(tmp_path)
    grid.save("grid.json")
    Path("xs.csv").write_text(TABLE)
    shutil.copy(SAMPLES[-1], "limit.json")


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_every_kind_goes_to_root_and_back(cli, sample):
    assert cli("convert", "-o", "r.root", sample, "-o", "r.csv").exit_code == 0
    assert cli("export", "r.root", "-o", "r.json").exit_code == 0
    assert "--labels" in cli("convert", sample, "-h").stdout
    result = pclimits.read(sample)
    assert pclimits.read("r.json") == result
    assert json.loads(cli("convert", "r.root", "--json").stdout) == result.to_dict()
    result.save("direct.csv")
    assert Path("r.csv").read_text() == Path("direct.csv").read_text()


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("command", ["export", "convert"])
def test_it_is_as_if_the_grid_had_been_run_so(cli, compute, command):
    words = "grid.json --labels m --cross-sections xs.csv --cross-section-unit fb -o new.json"
    run = cli(command, *words.split())
    assert "[no-cross-section]" in run.stderr
    wanted = compute(labels="m", cross_sections="xs.csv", cross_section_unit="fb")
    assert pclimits.read("new.json") == wanted
    assert "are in fb" in cli(command, "new.json", "--cross-sections", "xs.csv").stderr


@given(st.lists(st.floats(1e-9, 1e9), min_size=3, max_size=3))
def test_new_cross_sections_replace_the_old(grid, values):
    table = {point.name: value for point, value in zip(grid.points, values, strict=True)}
    partial = pclimits.export(grid, cross_sections={"bump_500": 1.0})
    whole = pclimits.export(partial, cross_sections=table)
    assert whole.warnings == grid.warnings
    assert whole.to_awkward().cross_section_pcl.tolist() == [
        table[point.name] * point.result.pcl.limit for point in grid.points
    ]


@pytest.mark.usefixtures("here")
def test_shards_are_merged_first_and_the_warning_of_missing_ones_stays(cli, repository):
    source = repository / "workspaces/mass_scan"
    cli("grid", source, "--signal", "bump_5*", "--shard", "1/3", "--labels", "m", "-o", "1.json")
    assert "Merge the shards" in cli("export", "1.json", "--cross-sections", "xs.csv").stderr
    cli("merge", "1.json", "--allow-missing", "-o", "some.json")
    assert "[missing-shards]" in cli("export", "some.json", "--cross-sections", "xs.csv").stderr


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("grid.json --labels m -o grid.json", "also an input"),
        ("grid.json --labels m --cross-sections xs.csv -o xs.csv", "also an input"),
        ("grid.json --labels a,b -o new.json", "a different name for each"),
        ("grid.json --cross-section-unit fb -o new.json", "converts nothing"),
        ("grid.json -o new.json -o new.txt", "suffix"),
        ("limit.json --labels m -o new.json", "limit.json: Labels and cross sections belong"),
        ("xs.csv -o new.json", "not whole, valid JSON"),
    ],
)
def test_bad_usage_writes_nothing(cli, line, message):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    run = cli("export", *line.split())
    assert run.exit_code == 2
    assert message in run.stderr
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


@pytest.mark.usefixtures("here")
def test_python_takes_files_and_results(grid):
    assert pclimits.export("grid.json", ["a.root", Path("b.json")]) == grid
    assert pclimits.read("a.root") == pclimits.read("b.json") == grid
    with pytest.raises(pclimits.InputError, match="of type dict"):
        pclimits.export(grid.to_dict(), "c.json")

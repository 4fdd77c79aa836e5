import json
import subprocess
import sys
import zipfile

import matplotlib as mpl
import pytest
from output.figures import samples

RESULTS = {"limit": samples.limit(), "grid": samples.three_masses(), "line": samples.line()}


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, result in RESULTS.items():
        result.save(f"{name}.json")


def test_a_slice_is_drawn_and_exported(cli, tmp_path):
    run = cli("plot", "grid.json", "--where", "m2-m3=130", "-o", "a.png", "-o", "a.json")
    assert (run.exit_code, run.stderr) == (0, "")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    document = json.loads((tmp_path / "a.json").read_text())
    assert (document["x"], document["y"], document["where"]) == ("m1", "m2", ["m2-m3=130"])
    assert document["lines"]["pcl"]


def test_what_the_default_leaves_out_is_told(cli):
    run = cli("plot", "grid.json", "-o", "a.pdf")
    assert run.exit_code == 0
    assert run.stderr == "warning: [sliced] The slices shown leave out 1 of the 22 signals.\n"


def test_one_signal_in_a_style_with_a_label_of_plain_text(cli, tmp_path):
    options = ["--signal", "s_200", "--kind", "power", "--style", "ggplot", "--xlabel", "$x_$"]
    with mpl.rc_context({"svg.fonttype": "none"}):
        run = cli("plot", "line.json", *options, "-o", "a.svg")
        assert (run.exit_code, run.stderr[:24]) == (0, "warning: [label-as-text]")
        assert mpl.rcParams["axes.facecolor"] == "white"
    image = (tmp_path / "a.svg").read_text()
    assert ">$x_$<" in image
    assert "#e5e5e5" in image


def test_a_figure_for_a_paper_and_the_submission_with_its_contours(cli, tmp_path):
    words = ["--where", "m3=60", "--method", "cls", "--smooth", "--no-markers", "--units", "GeV"]
    words += ["--overlay", "$m=1$=grid.json", "--xlim", "0", "900", "--legend", "upper-left"]
    with mpl.rc_context({"svg.fonttype": "none"}):
        run = cli("plot", "grid.json", *words, "-o", "a.svg", "-o", "a.zip", "-o", "a.json")
    assert (run.exit_code, run.stderr) == (0, "")
    image = (tmp_path / "a.svg").read_text()
    assert ">m1 [GeV]<" in image
    assert "Simulated" not in image
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert b"is smoothed" in archive.read("submission.yaml")
        assert b"m2-m3=130" not in archive.read("submission.yaml")


def test_the_experiments_label_needs_one_plot_of_a_fit(cli, repository):
    fit = repository / "tests/output/files/samples/fit-1.json"
    assert "with --kind" in cli("plot", fit, "--energy", 13, "-o", "a.png").stderr


def test_report_writes_a_page_and_a_submission(cli, tmp_path):
    assert cli("report", "line.json", "-o", "a.html", "-o", "a.zip").exit_code == 0
    assert "PCL excludes 3 of 4" in (tmp_path / "a.html").read_text()
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert archive.namelist() == ["submission.yaml", "table_1.yaml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plot missing.json -o a.png", "missing.json: No such file"),
        ("plot grid.json -o grid.json", "also an input"),
        ("plot grid.json -o a.gif", "Use one of .png"),
        ("plot grid.json -o no/a.png", "does not exist"),
        ("plot grid.json -o a.png -o a.csv", "such as m3=60 or m2-m3=130"),
        ("plot grid.json --kind limits -o a.csv", "only an exclusion plot"),
        ("plot grid.json --signal s_100 -o a.png", "nearest"),
        ("plot line.json --signal s_400 -o a.png", "the fit failed"),
        ("plot line.json -o a.csv", "do not span a plane"),
        ("plot limit.json --where a=1 -o a.png", "limit.json: --where has no meaning"),
        ("plot limit.json --signal a -o a.png", "--signal picks a point of a grid"),
        ("plot limit.json --kind toy_limits -o a.png", "no toy limits"),
        ("plot limit.json --style ATLAZ -o a.png", "no style 'ATLAZ'"),
        ("plot line.json --overlay limit.json -o a.png", "'limit' is a LimitResult"),
        ("plot line.json --overlay no.json -o a.png", "no.json: No such file"),
        ("plot line.json --overlay line.json --overlay line.json -o a.png", "Name each"),
        ("plot grid.json --overlay line.json -o line.json", "also an input"),
        ("plot line.json --method pcl --bands cls -o a.png", "bands of CLs"),
        ("plot line.json --smooth -o a.png", "--smooth has no meaning"),
        ("plot line.json --units GeV,ns -o a.png", "2 for the 1 coordinates"),
        ("plot limit.json --xlim 2 1 -o a.png", "the lower first"),
        ("report limit.json --units GeV -o a.tex", "coordinates of a grid"),
        ("report limit.json -o a.png", "Use .html"),
        ("report limit.json -o a.html -o a.zip", "made from a grid"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, tmp_path, words, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run = cli(*words.split())
    assert run.exit_code == 2
    assert message in run.stderr
    assert run.stderr.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_the_commands_import_only_what_they_need():
    script = """if True:
        import sys
        from pclimits._cli import plot
        from pclimits._cli import saved_results
        assert not {"matplotlib", "numpy"} & set(sys.modules)
        plot.plot(["line.json", "-o", "a.png"], standalone_mode=False)
        assert not {"matplotlib.pyplot", "pyhf", "numba"} & set(sys.modules)
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

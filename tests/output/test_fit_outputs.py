"""A fit's files, plots and report, its command, and that of `hypotest`."""

import csv
import importlib.resources
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import uproot
from matplotlib.figure import Figure
from models import MU, counting, normsys, one_channel, ordinary, sample

import pclimits
from pclimits import plot

SCHEMA = json.loads((importlib.resources.files("pclimits") / "result.schema.json").read_text())
ODD = "=<b>$x_$"

MAKERS = {
    "impacts": lambda: pclimits.fit(*ordinary((52, 25)), impacts=True),
    "blind": lambda: pclimits.fit(*ordinary(), expected="apriori", impacts=True),
    "toys": lambda: pclimits.fit(*ordinary((52, 25)), calculator="toys", toys=50, jobs=1),
    "no error": lambda: pclimits.fit(*counting(0, 3.0), impacts=True),
}


@pytest.fixture(scope="module")
def result():
    return MAKERS["impacts"]()


def axes():
    return Figure(layout="constrained").add_subplot()


@pytest.mark.parametrize("kind", MAKERS)
def test_round_trip(kind, tmp_path):
    result = MAKERS[kind]()
    for name in ("fit.json", "fit.root"):
        result.save(tmp_path / name)
        assert pclimits.read(tmp_path / name) == result
    jsonschema.validate(json.loads((tmp_path / "fit.json").read_text()), SCHEMA)
    assert "Interval" in result._repr_html_()


def test_version_1_opens_whole():
    file = Path(__file__).parent / "files/samples/fit-1.json"
    assert pclimits.read(file).to_dict() == json.loads(file.read_text())


def test_tables(result, tmp_path):
    result.save(tmp_path / "fit.root")
    result.save(tmp_path / "fit.csv")
    errors = [parameter.error for parameter in result.parameters]
    with uproot.open(tmp_path / "fit.root") as file:
        assert file["parameters"]["error"].array().tolist() == errors
        assert file["fit"]["significance"].array().tolist() == [result.significance]
        assert file["correlations"].values() == pytest.approx(np.array(result.correlations))
        assert tuple(file["likelihood"].values()[1]) == result.scan.rise
        yields = file["yields"].arrays()
        assert tuple(yields.postfit[yields.total]) == result.yields[0].total.postfit.bins
    with (tmp_path / "fit.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["error"]) for row in rows] == errors
    assert float(rows[2]["impact_up"]) == result.parameters[2].impact[1]


def test_the_plots_show_the_numbers(result):
    parameters = {parameter.name: parameter for parameter in result.parameters}

    def rows(ax):
        return [parameters[label.get_text()] for label in ax.get_yticklabels()]

    ax = plot.pulls(result, ax=axes())
    assert list(ax.containers[0][0].get_xdata()) == [p.pull for p in rows(ax)]
    for by, field in (("best_fit", "impact"), ("limit", "limit_impact")):
        ax = plot.ranking(result, ax=axes(), by=by)
        bars = np.transpose([side.datavalues for side in ax.containers[:2]])
        assert bars == pytest.approx(np.array([getattr(p, field) for p in rows(ax)]))
        assert np.abs(bars[0]).max() == np.abs(bars).max()
    image = plot.correlations(result, ax=axes(), top=2).images[0].get_array()
    assert image[0, 1] == result.correlations[1][2]
    ratio = plot.yields(result, ax=axes(), stage="prefit").child_axes[0]
    assert list(ratio.containers[0][0].get_ydata()) == pytest.approx([52 / 45, 25 / 23])
    curve = plot.likelihood(result, ax=axes()).lines[0].get_data()
    assert np.interp(result.mu_interval, *curve) == pytest.approx([1, 1], abs=2e-3)


def test_plots_that_have_nothing_to_show_say_so(result):
    bare = pclimits.fit(*counting(9, 3.0))
    for draw, words in (
        (lambda: plot.pulls(bare, ax=axes()), "no pulls"),
        (lambda: plot.ranking(bare, ax=axes()), "--impacts"),
        (lambda: plot.yields(result, ax=axes(), channel="regoin"), "'region'"),
        (lambda: plot.pulls(result, ax=axes(), top=0), "whole number"),
        (lambda: plot.scan(result, ax=axes()), "not for a FitResult"),
    ):
        with pytest.raises(pclimits.InputError, match=words):
            draw()


@pytest.mark.parametrize("kind", [pytest.param("blind", marks=pytest.mark.slow), "no error"])
def test_the_default_figure(kind, tmp_path):
    MAKERS[kind]().save(tmp_path / "fit.svg")
    drawn = (tmp_path / "fit.svg").read_text()
    assert ("<!-- Data -->" in drawn) == (kind != "blind")
    assert ("Held at" in drawn) == (kind == "blind")


@pytest.mark.slow
def test_names_stay_text_in_the_report(tmp_path):
    given = one_channel([30], sample("s", [4], MU), sample(ODD, [18], normsys(ODD, 1.1, 0.9)))
    result = pclimits.fit(*given, impacts=True)
    result.save(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert (page.count("<figure>"), "<b>" in page, "&lt;b&gt;" in page) == (7, False, True)
    assert "Power-Constrained" not in page


def test_p0_along_a_grid(repository):
    options = {"source": repository / "workspaces/mass_scan", "signal": "bump_9*", "jobs": 1}
    grid = pclimits.grid(**options)
    mass, p0 = plot.p0(grid, ax=axes()).lines[-1].get_data()
    assert (list(mass), list(p0)) == ([900, 940, 980], [point.result.p0 for point in grid.points])
    with pytest.raises(pclimits.InputError, match="blind"):
        plot.p0(pclimits.grid(**options, expected="apriori"), ax=axes())


def test_the_fit_command(cli, repository, tmp_path):
    saved, source = tmp_path / "fit.json", repository / "workspaces/multichannel.json"
    run = cli("fit", source, "--impacts", "-o", saved)
    assert (run.exit_code, run.stdout) == (0, f"{pclimits.read(saved)}\n")
    assert "Impact on the expected limit" in run.stdout
    image = tmp_path / "ranking.svg"
    assert cli("plot", saved, "--kind", "ranking", "--top", 3, "-o", image).exit_code == 0
    assert "3 largest of" in image.read_text()
    assert cli("plot", saved, "--bands", "cls", "-o", image).exit_code == 2
    assert cli("fit", source, "--calculator", "chi2").exit_code == 2


def test_the_toys_of_a_fit_can_be_sharded(cli, repository, tmp_path):
    words = ("fit", repository / "workspaces/counting.json", "--calculator", "toys", "--toys", 60)
    parts = [tmp_path / f"{number}.toys" for number in (1, 2)]
    for number, part in enumerate(parts, start=1):
        assert cli(*words, "--shard", f"{number}/2", "--toy-file", part).exit_code == 0
    assert cli("merge", *parts, "-o", tmp_path / "all.toys").exit_code == 0
    merged = cli(*words, "--toy-file", tmp_path / "all.toys", "--json")
    assert merged.stdout == cli(*words, "--json", "-o", tmp_path / "fit.json").stdout


def test_the_hypotest_command(cli, repository):
    source = repository / "workspaces/multichannel.json"
    workspace = pclimits.load(source)
    model = workspace.model()
    wanted = pclimits.hypotest(0.3, workspace.data(model), model)
    assert json.loads(cli("hypotest", source, "--mu", 0.3, "--json").stdout) == wanted.to_dict()
    refused = cli("hypotest", source, "--mu", 0)
    assert (refused.exit_code, "above 0" in refused.stderr) == (2, True)

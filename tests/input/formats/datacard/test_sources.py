"""Cards in the commands, in folders and at several masses."""

import json
import shutil

import pytest
from cards import COUNTING, limit, write

import pclimits
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._options import SourceOptions


@pytest.fixture
def peak(repository):
    return repository / "workspaces/cards/peak.txt"


def limits(grid):
    return {point.values: point.result and point.result.cls.limit for point in grid.points}


def test_one_card_at_several_masses(peak):
    grid = pclimits.grid(peak, mass=[300, 500], jobs=1)
    assert grid.labels == ("mass",)
    assert limits(grid) == {(m,): limit(pclimits.load(peak, mass=m)).cls.limit for m in (300, 500)}


def test_a_mass_with_no_histogram_fails_alone(peak):
    good, bad = pclimits.grid(peak, mass=[300, 312.5], jobs=1).points
    assert good.result
    assert "no histogram 'signal312.5'" in bad.error


def test_a_folder_for_each_mass(peak, tmp_path):
    shutil.copy(peak.with_suffix(".root"), tmp_path)
    for mass in ("300", "400"):
        (tmp_path / mass).mkdir()
        write(tmp_path / mass, peak.read_text().replace("peak.root", "../peak.root"))
    by_mass = pclimits.grid(peak, mass=[300, 400], jobs=1)
    assert limits(pclimits.grid(tmp_path, jobs=1)) == limits(by_mass)


def test_a_folder_of_cards(tmp_path):
    write(tmp_path, COUNTING, "stop_500_100.txt")
    write(tmp_path, COUNTING.replace("3 10 2", "6 10 4"), "stop_400_100.txt")
    write(tmp_path, COUNTING + "x lnN 1.1", "stop_600_100.txt")
    write(tmp_path, "Cards for the stop search.", "README.txt")
    found = limits(pclimits.grid(tmp_path, jobs=1))
    assert found.keys() == {(400, 100), (500, 100), (600, 100)}
    assert found[500, 100] == pytest.approx(2 * found[400, 100], rel=1e-3)
    assert found[600, 100] is None


def test_convert_can_write_the_workspace_that_limit_uses(cli, peak, tmp_path):
    assert cli("convert", peak, "--exact", "--mass", 400, "-o", tmp_path / "ws.json").exit_code == 0
    runs = [
        cli("limit", "--json", *words) for words in ([tmp_path / "ws.json"], [peak, "--mass=400"])
    ]
    first, second = (json.loads(run.stdout)["cls"] for run in runs)
    assert first == second


@pytest.mark.parametrize(
    ("command", "source", "mass", "message"),
    [
        ("convert", "cards/peak.txt", "300,400", "Give --mass one value"),
        ("limit", "cards/peak.txt", "300,400", "choose one signal"),
        ("limit", "cards/peak.txt", "nan", "Give a finite number"),
        ("grid", "cards/counting.txt", "300,400", "has no $MASS"),
        ("limit", "counting.json", "300", "--mass is for $MASS in a datacard"),
        ("grid", "mass_scan", "300", "--mass is for $MASS in a datacard"),
    ],
)
def test_a_mass_that_cannot_be_used(cli, repository, command, source, mass, message):
    run = cli(command, repository / "workspaces" / source, "--mass", mass)
    assert run.exit_code == 2
    assert message in run.stderr


def test_groups_reach_the_catalogue(repository, peak):
    def groups(path, **options):
        catalogue = open_catalogue(SourceOptions(path, **options))
        return catalogue.background(catalogue.select_one().background).groups

    assert groups(peak.with_name("counting.txt")) == {"theory": ("top_xsec", "acceptance")}
    parameters = pclimits.load(peak, mass=300).model().config.parameters
    assert set(groups(peak, mass=300)["autoMCStats"]) == {p for p in parameters if "prop_bin" in p}

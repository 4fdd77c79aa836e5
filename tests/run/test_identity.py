"""Saved work is used again only by a run that would compute the same."""

import json
import threading
from contextlib import suppress

import pyhf
import pytest
from cards import COUNTING, write
from hypothesis import given, settings
from hypothesis import strategies as st
from models import ordinary

import pclimits
from pclimits._run.grid import points
from pclimits._run.toyfile import open_toy_file

LINES = "jes lnN - 1.3/0.9 - 1.1\npdf lnN 1.2 1.1 1.2 -\ntheory group = pdf\n"
# Each changes the card, or is an option of `grid`.
CHANGES = [
    ("12 30", "13 30"),
    ("rate 3", "rate 4"),
    ("1.3/0.9", "1.4/1.2"),
    ("group = pdf", "group = jes"),
    {"fix": "theory"},
    {"fix": {"jes": 1}},
    {"stat_only": True},
    {"symmetrise": True},
    {"drop_channel": "b"},
    {"blind": "a"},
    {"expected": "apriori"},
    {"inject": 1},
    {"cl": 0.9},
    {"min_power": 0.5},
    {"test_stat": "q"},
    {"seed": 5},
    {"toys": 60},
    {"clip": True},
    {"power_ranges": {"jes": (-1, 1)}},
]
some_changes = st.lists(st.sampled_from(CHANGES), max_size=2)


def run(folder, changes, **options):
    text, options = COUNTING + LINES, {"power": "toys", "toys": 40, "jobs": 1, **options}
    for change in changes:
        if isinstance(change, dict):
            options |= change
        else:
            text = text.replace(*change)
    return pclimits.grid(write(folder, text), **options).points[0].result


@given(common=some_changes, change=st.sampled_from(CHANGES))
@settings(max_examples=40)
def test_whatever_changes_a_result_changes_the_identity(tmp_path_factory, common, change):
    folder = tmp_path_factory.mktemp("identity")
    try:
        wanted = run(folder, [*common, change])
        run(folder, common, checkpoint=folder / "points", toy_file=folder / "toys")
    except pclimits.InputError:  # such as a power range for a parameter that is held
        return
    assert run(folder, [*common, change], checkpoint=folder / "points") == wanted
    with suppress(pclimits.InputError):  # a toy file of another run is refused
        assert run(folder, [*common, change], toy_file=folder / "toys") == wanted


def test_an_edited_group_is_noticed_by_checkpoints_and_shards(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cards").mkdir()

    def grid(group, *words):
        for name in ("m_1.txt", "m_2.txt"):
            write(tmp_path / "cards", COUNTING + LINES.replace("= pdf", f"= {group}"), name)
        done = cli("grid", "cards", "--fix", "theory", "-j", 1, "--json", *words)
        return json.loads(done.stdout)["points"]

    assert grid("pdf", "--checkpoint", "kept") != grid("jes", "--checkpoint", "kept") == grid("jes")
    grid("pdf", "--shard", "1/2", "-o", "1.json")
    grid("jes", "--shard", "2/2", "-o", "2.json")
    assert "differs from 1.json" in cli("merge", "1.json", "2.json", "-o", "all.json").stderr


def test_a_change_that_leaves_the_model_alone_keeps_the_points(tmp_path, monkeypatch):
    before = run(tmp_path, [], checkpoint=tmp_path / "points")
    monkeypatch.setattr(points, "compute", None)
    assert run(tmp_path, [("1.1\n", "1.10  # checked\n")], checkpoint=tmp_path / "points") == before


@pytest.fixture
def loose_optimizer():
    pyhf.set_backend("numpy", pyhf.optimize.scipy_optimizer(solver_options={"eps": 1e-5}))
    yield
    pyhf.set_backend("numpy", "scipy")


def test_toys_of_another_optimiser_are_refused(tmp_path, request):
    arguments = ordinary()
    options = {"power": "toys", "toys": 2, "jobs": 1, "engine": "pyhf", "toy_file": tmp_path / "t"}
    pclimits.upper_limit(*arguments, **options)
    request.getfixturevalue("loose_optimizer")
    with pytest.raises(pclimits.InputError, match="backend"):
        pclimits.upper_limit(*arguments, **options)


@pytest.mark.slow
@pytest.mark.usefixtures("loose_optimizer")
def test_the_workers_of_a_grid_use_the_callers_optimiser(tmp_path):
    for name in ("m_1.txt", "m_2.txt"):
        write(tmp_path, COUNTING + "jes lnN - 1.1 - 1.1\n", name)
    here, there = (pclimits.grid(tmp_path, engine="pyhf", jobs=jobs) for jobs in (1, 2))
    assert [p.result.cls for p in there.points] == [p.result.cls for p in here.points]


def test_a_second_thread_is_kept_off_a_toy_file(tmp_path):
    errors = []

    def second():
        try:
            pclimits.upper_limit(*ordinary(), power="toys", toys=20, toy_file=tmp_path / "toys")
        except pclimits.InputError as error:
            errors.append(str(error))

    with open_toy_file(tmp_path / "toys", {}):
        thread = threading.Thread(target=second)
        thread.start()
        thread.join()
    assert "another run is writing" in errors[0]

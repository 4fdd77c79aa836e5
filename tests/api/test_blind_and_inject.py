"""Asimov data in the place of some or all of the observations."""

import json
import shutil
from pathlib import Path

import cards
import numpy as np
import pyhf
import pytest
import uproot
from models import ordinary

import pclimits
from pclimits import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pclimits.PclimitsWarning")
SIGNAL_REGIONS = ["signal_electron", "signal_muon"]


@pytest.fixture
def spec(repository):
    return json.loads((repository / "workspaces/multichannel.json").read_text())


def arguments(spec, **counts):
    """A model of pyhf's own, with other counts in some channels."""
    observations = [{**o, "data": counts.get(o["name"], o["data"])} for o in spec["observations"]]
    workspace = pyhf.Workspace({**spec, "observations": observations})
    model = workspace.model()
    return workspace.data(model), model


def codes(result):
    return {notice.code for notice in result.warnings}


def test_the_control_regions_set_the_background(spec):
    """pyhf fits the control regions alone, and predicts the others from that."""
    spec["observations"][2]["data"] = [1900, 840]
    data, model = arguments(spec)
    controls = pyhf.Workspace(spec).prune(channels=SIGNAL_REGIONS)
    small = controls.model(poi_name=None)
    fitted = pyhf.infer.mle.fit(controls.data(small), small, tolerance=1e-10)
    pars = dict(zip(model.config.par_names, model.config.suggested_init(), strict=True))
    pars |= dict(zip(small.config.par_names, fitted, strict=True), mu=0.0)
    predicted = model.expected_actualdata(list(pars.values()))
    filled = {n: predicted[model.config.channel_slices[n]].tolist() for n in SIGNAL_REGIONS}

    blind = pclimits.upper_limit(data, model, blind="signal_*")
    by_hand = pclimits.upper_limit(*arguments(spec, **filled))
    assert blind.cls.expected == pytest.approx(by_hand.cls.expected, rel=1e-3)
    assert blind.pcl.mu_min == pytest.approx(by_hand.pcl.mu_min, rel=1e-3)
    nominal = pclimits.upper_limit(data, model, expected="apriori")
    assert blind.cls.expected[2] > 1.05 * nominal.cls.expected[2]
    observed = blind.pcl.limit, blind.cls.limit, blind.mu_hat, blind.clb, blind.significance
    assert set(observed) == {None}

    fit = pclimits.fit(data, model, blind=SIGNAL_REGIONS)
    assert {p.name: p.value for p in fit.parameters} == pytest.approx(pars, abs=5e-3)
    shown = {channel.name: channel.observed for channel in fit.yields}
    assert (shown["signal_muon"], shown["control_top"]) == (None, (1900, 840))
    # Five control bins, less top_scale and the three of fake_shape.
    assert fit.goodness_of_fit.dof == 1


def test_blinding_everything_leaves_the_nominal_background(spec):
    data, model = arguments(spec)
    blind = pclimits.upper_limit(data, model, blind="*")
    nominal = pclimits.upper_limit(data, model, expected="apriori")
    assert blind.cls.expected == pytest.approx(nominal.cls.expected, rel=1e-3)
    assert "blind-factor" in codes(blind)


def test_trouble_is_reported_in_the_control_regions_alone(spec):
    excess = arguments(spec, signal_muon=[900, 10, 700])
    assert codes(pclimits.upper_limit(*excess, blind="signal_*")) == set()
    strained = arguments(spec, control_top=[1000, 1100])
    assert codes(pclimits.upper_limit(*strained, blind="signal_*")) >= {"poor-fit", "large-pull"}


@pytest.mark.parametrize("options", [{}, {"blind": "signal_*"}, {"expected": "apriori"}])
def test_an_injected_signal_is_recovered(spec, options):
    fit = pclimits.fit(*arguments(spec), inject=1.0, **options)
    assert fit.mu_hat == pytest.approx(1.0, abs=1e-3)
    assert fit.significance == pytest.approx(fit.expected_significance, abs=1e-3)
    assert fit.goodness_of_fit.deviance == pytest.approx(0, abs=1e-5)
    assert "injected-signal" in codes(fit)
    assert fit.provenance.edits[-1] == "--inject 1"


def test_injection_gives_the_asimov_significance():
    workspace = pclimits.load(_one_bin(50.0), stat_only=True)
    result = cards.limit(workspace, inject=2.0)
    assert result.significance == pytest.approx(np.sqrt(2 * (70 * np.log(70 / 50) - 20)), 1e-4)
    null = cards.limit(workspace, inject=0)
    assert null.cls.limit == pytest.approx(null.cls.expected[2], rel=1e-3)


def _one_bin(background):
    model = pyhf.simplemodels.uncorrelated_background([10.0], [background], [1.0])
    return pyhf.Workspace.build(model, [3])


def test_toys_warn_of_fractional_injected_data():
    options = {"calculator": "toys", "toys": 200, "jobs": 1}
    result = cards.limit(pclimits.load(_one_bin(4.2), stat_only=True), inject=0.07, **options)
    assert "The injected data are not whole" in str(result)


@pytest.mark.parametrize("option", [["--blind", "signal_region"], ["--inject", "1"]])
def test_the_check_is_for_observed_limits(cli, repository, option):
    run = cli("limit", repository / "workspaces/counting.json", "--json", *option)
    assert json.loads(run.stdout).get("check") is None


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (pclimits.upper_limit, {"blind": "SR"}, "no channel matches 'SR'"),
        (pclimits.upper_limit, {"inject": -1}, "0 or more"),
        (pclimits.upper_limit, {"inject": 1e30}, "Inject less"),
        (pclimits.upper_limit, {"blind": "signal_*", "calculator": "chi2"}, "observed CLs alone"),
        (pclimits.fit, {"blind": "signal_*", "calculator": "toys"}, "blind fit has none"),
    ],
)
def test_refusals(spec, function, options, message):
    with pytest.raises(InputError, match=message):
        function(*arguments(spec), **options)


def test_python_results_do_not_depend_on_the_blinded_counts(spec):
    results = []
    for counts in ([214, 108, 41], [0, 7.5, 9000]):
        spec["observations"][1]["data"] = counts
        results.append(cards.limit(pclimits.load(spec), blind="signal_muon"))
        results.append(pclimits.upper_limit(*arguments(spec), blind="signal_muon"))
    assert results[:2] == results[2:]


def _contents(path):
    """A ROOT file has the time and a random identifier in its header."""
    if path.suffix != ".root":
        return path.read_bytes()
    with uproot.open(path) as file:
        trees = (file[key].arrays().tolist() for key in file.keys(filter_classname="TTree"))
        return repr((file.keys(), str(file["json"]), *trees))


def _slow(command):
    return pytest.param(command, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "command",
    [
        "inspect in/ws.json --json",
        "inspect in/card.txt",
        "limit in/ws.json -o a.json -o a.csv -o a.root",
        "limit in/card.txt --inject 1 --json",
        "hypotest in/card.txt --calculator toys --toys 100 -j 1 --toy-file a.toys -o a.json",
        "fit in/ws.json -o a.json -o a.root",
        "grid in/ws.json -j 1 --checkpoint a.checkpoint -o a.json -o a.zip -o a.tar.gz",
        _slow("limit in/ws.json --check -o a.png -o a.pdf -o a.html -o higgsCombine.root"),
        _slow("limit in/card.txt --calculator auto --precision 0.1 -j 1 --toy-file a.toys --json"),
        _slow("limit in/card.txt --calculator toys --precision 0.1 --ensemble worst -j 1 --json"),
        _slow("limit in/card.txt --engine pyhf --json"),
        _slow("interval in/card.txt --power toys --toys 100 -j 1 --toy-file a.toys -o a.svg"),
        _slow("fit in/ws.json --impacts -o a.png -o a.html -o a.csv"),
        _slow("fit in/card.txt --inject 1 --calculator toys --toys 100 -j 1 -o a.html"),
        _slow("grid in/ws.json --inject 1 -j 1 -o a.html -o a.zip"),
        _slow("grid in/ws.json --shard 1/1 -j 1 --json"),
    ],
)
def test_no_output_depends_on_the_blinded_counts(cli, spec, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    seen = []
    pclimits.upper_limit(*ordinary())  # so that no run says that it is compiling
    # The second counts would be refused, or warned of, if anything looked at them.
    for counts, events in (([214, 108, 41], 12), ([-3, 7.5, 1e6], 987.5)):
        Path("in").mkdir()
        spec["observations"][1]["data"] = counts
        Path("in/ws.json").write_text(json.dumps(spec))
        text = cards.COUNTING.replace("12 30", f"{events} 30").replace(" a", " signal_muon")
        cards.write(Path("in"), f"{text}k rateParam * top 1 [0,5]\nside gmN 4 - 2.5 - -\n")
        run = cli(*command.split(), "--blind", "s*muon")
        assert run.exit_code == 0, run.stderr
        shutil.rmtree("in")
        files = sorted(Path().iterdir())
        assert len(files) >= command.count("-o ")
        seen.append([run.stdout, run.stderr, *map(_contents, files)])
        for file in files:
            file.unlink()
    assert seen[0] == seen[1]

"""Every option that is given either acts, or is named in an error or a warning."""

import inspect
import itertools
import json

import click
import pytest
from models import codes, counting, histosys, normsys, ordinary

import pclimits
from pclimits._cli import running
from pclimits._cli.main import main
from pclimits._output.plot_options import PlotOptions, options_of

# For each option of the statistics, words that ask for something other than the default.
WORDS = {
    "cl": "--cl 0.9",
    "min_power": "--min-power 0.5",
    "calculator": "--calculator toys",
    "power": "--power toys",
    "power_ranges": "--power-range b=-1:1",
    "test_stat": "--test-stat q",
    "expected": "--expected apriori",
    "blind": "--blind *",
    "inject": "--inject 2",
    "toys": "--toys 70",
    "seed": "--seed 1",
    "mid_p": "--mid-p",
    "check": "--check",
    "precision": "--precision 0.3",
    "ensemble": "--ensemble worst",
    "inner_toys": "--inner-toys 20",
    "impacts": "--impacts",
    "mu": "--mu 0.7",
    "breakdown": "--breakdown",
    "groups": "--group all=b",
    "discovery_threshold": "--discovery-threshold 3",
}
# These say what the model is or where the work goes, and have tests of their own.
ELSEWHERE = {
    "source", "patch", "region", "signal", "yields", "measurement", "poi", "clip", "symmetrise",
    "fix", "stat_only", "drop_channel", "strict", "mass", "engine", "toy_file", "jobs", "shard",
    "scheduler", "output", "as_json", "labels", "units", "interval", "cross_sections",
    "cross_section_unit", "checkpoint", "events", "signal_uncertainty", "reference_cross_section",
}  # fmt: skip
COMMANDS = ("limit", "interval", "hypotest", "fit", "coverage", "grid")


def options(command):
    names = {p.name for p in main.get_command(click.Context(main), command).params}
    assert names - ELSEWHERE <= WORDS.keys(), "a new option needs a row above"
    return [name for name in WORDS if name in names]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    import pyhf

    data, model = counting(2, 4.0, normsys("b", 1.4, 1.2), histosys("h", [5.0], [4.5]), signal=3.0)
    path = tmp_path_factory.mktemp("rules") / "model.json"
    path.write_text(json.dumps(pyhf.Workspace.build(model, data)))
    return path


@pytest.mark.parametrize("command", COMMANDS[:-1])
def test_any_pair_is_accepted_or_one_of_them_is_refused_by_name(cli, monkeypatch, command):
    def accepted(source):
        raise click.exceptions.Exit

    monkeypatch.setattr(running, "load_workspace", accepted)
    choices = [WORDS[name] for name in options(command)]
    choices += ["--calculator auto"] + ["--calculator chi2"] * (command != "fit")
    for pair in itertools.combinations(choices, 2):
        done = cli(command, "model.json", *" ".join(pair).split())
        if done.exit_code:
            assert done.stderr.split()[1] in [words.split()[0] for words in pair], done.stderr


def numbers_of(done):
    def without_settings(value):
        if isinstance(value, dict):
            unwanted = ("settings", "provenance", "warnings")
            return {k: without_settings(v) for k, v in value.items() if k not in unwanted}
        return list(map(without_settings, value)) if isinstance(value, list) else value

    return without_settings(json.loads(done.stdout))


@pytest.mark.slow
@pytest.mark.parametrize("calculator", ["asymptotic", "toys", "auto", "chi2"])
@pytest.mark.parametrize("command", COMMANDS)
def test_each_option_acts_or_is_named(cli, source, command, calculator):
    base = {"calculator": f"--calculator {calculator}"}
    if calculator in ("toys", "auto") or command == "coverage":
        base["toys"] = "--toys 60"
    if command == "coverage":
        base["mu"] = "--mu 0.4,1,1.5"

    def run(given):
        return cli(command, source, "-j", 1, "--json", *" ".join(given.values()).split())

    plain = run(base)
    if plain.exit_code:
        assert "--calculator" in plain.stderr
        return
    # These ask for what the run does anyway.
    implied = {"calculator", "power" if calculator == "toys" else ""}
    implied |= {"check"} if calculator == "auto" or command in ("limit", "interval") else set()
    implied |= {"discovery_threshold"} if command == "interval" else set()  # there is no excess
    # On this model the first leaves the one verdict as it is, and the fit has nothing to test.
    implied |= {("hypotest", "chi2"): {"cl"}, ("fit", "auto"): {"seed", "toys"}}.get(
        (command, calculator), set()
    )
    idle = []
    for name in set(options(command)) - implied:
        done, flag = run(base | {name: WORDS[name]}), WORDS[name].split()[0]
        named = any(line.split()[1:3].count(flag) for line in done.stderr.splitlines())
        named |= f". {flag} is given, but" in " ".join(done.stderr.split())  # in a grid's summary
        idle += [] if named or done.exit_code or numbers_of(done) != numbers_of(plain) else [flag]
    assert idle == []


@pytest.mark.parametrize(
    "words",
    [
        "fit --cl 0.95",
        "coverage --inner-toys 1000",
        "limit --min-power 0.5 --calculator chi2",
        "limit --power asimov --calculator auto",
        "limit --precision 0.1 --calculator toys --toys 10000",
        "coverage --precision 0.02 --calculator auto",
        "grid --cross-section-unit pb",
    ],
)
def test_a_default_value_counts_as_given(cli, source, words):
    command, flag, *_ = words.split()
    done = cli(command, source, *words.split()[1:])
    assert (done.exit_code, done.stderr.split()[1]) == (2, flag)


def test_auto_draws_the_default_number_of_toys_if_it_is_asked_for():
    result = pclimits.hypotest(1.0, *counting(0, 0.8), calculator="auto", toys=10_000)
    assert (result.settings.precision, result.settings.budgeted) == (None, None)


def test_python_names_the_keyword():
    with pytest.raises(pclimits.InputError, match=r"^min_power has no meaning"):
        pclimits.upper_limit(*ordinary(), calculator="chi2", min_power=0.5)
    assert "no-toys" in codes(pclimits.upper_limit(*ordinary(), toys=10_000))


@pytest.mark.parametrize("function", [pclimits.upper_limit, pclimits.interval, pclimits.fit])
@pytest.mark.parametrize("calculator", ["asymptotic", "auto"])
def test_a_results_settings_can_be_passed_back(function, calculator):
    first = function(*ordinary(), calculator=calculator)
    keywords = inspect.signature(function).parameters
    again = {name: value for name, value in vars(first.settings).items() if name in keywords}
    assert function(*ordinary(), **again) == first


def test_the_plot_functions_take_the_declared_options():
    common = set(options_of("power"))
    for kind in set(pclimits.plot.__all__) - {"Contours", "contours"}:
        keywords = inspect.signature(getattr(pclimits.plot, kind)).parameters
        assert keywords.keys() & vars(PlotOptions()).keys() == set(options_of(kind)) - common


def test_help_is_grouped_by_topic(cli):
    text = cli("limit", "--help").stdout
    assert text.index("Blinding:") < text.index("--inject") < text.index("Toys:")
    assert "Options:" not in text  # every one of them has a topic

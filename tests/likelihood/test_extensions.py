"""The compiled engine against the pyhf model, on random workspaces with every extension."""

import copy
import pickle

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import MU, built, engine_of, histosys, modifier, normsys, random_spec, sample
from scipy import optimize

import pclimits
from pclimits._likelihood.protocol import Search

CURVES = [{"width": 0.5}, {"width": 0.0}, {"curve": "quadratic"}, {"width": 1.0}]
FORMULAS = [
    ["mul", "k", "k"],
    ["add", 1, ["mul", 0.2, ["max", "t", 0]]],
    ["div", ["sqrt", ["add", "k", 1]], ["pow", 1.3, ["neg", "t"]]],
    ["exp", ["sub", ["log", ["abs", "k"]], ["min", ["mul", "t", "t"], 2]]],
]


def extended_spec(seed):
    random = np.random.default_rng(seed)

    def background(name, channel):
        nominal = random.uniform(0.5, 9, 3)
        shapes = [
            histosys(par, *(nominal * random.uniform(0.2, 1.8, (2, 3))).tolist()) for par in "ab"
        ]
        systematics = [*shapes, normsys("a", 1.3, 0.9), normsys("c", 0.8, 1.1)]
        for item in systematics:
            if random.random() < 0.6:
                item["interpolation"] = CURVES[random.integers(len(CURVES))]
        errors = (random.uniform(0, 0.5, 3) * [1, 1, 0]).tolist()
        arguments = [modifier(label, "argument", label) for label in "kt"]
        found = sample(name, nominal.tolist(), *systematics, *arguments)
        found["modifiers"].append(modifier(f"mc_{channel}", "mcerror", errors))
        found["modifiers"] += [modifier("g", "shapefactor")] * int(random.integers(2))
        choices = {
            "floor": 1e-9,
            "renormalised": True,
            "logarithmic": True,
            "formulas": [FORMULAS[random.integers(len(FORMULAS))]],
        }
        found |= {key: value for key, value in choices.items() if random.random() < 0.5}
        found.setdefault("floor", 0.0)
        return found

    morphed = sample("m", [1.0] * 3, *(modifier(label, "argument", label) for label in "kt"))
    morphed["anchors"] = {
        "axes": [
            {"argument": "k", "values": [0.4, 1, 2]},
            {"argument": "t", "values": [-3, -1, 0.5, 3]},
        ],
        "templates": random.uniform(0.5, 3, (12, 3)).tolist(),
    }
    signal = sample("s", [1.0, 2.0, 3.0], MU, modifier("mc_x", "mcerror", [0.3, 0.0, 0.0]))
    channels = [
        {"name": "x", "samples": [signal, background("p", "x"), background("q", "x")]},
        {"name": "y", "samples": [morphed, background("p", "y")]},
    ]
    gaussian = {"constraint": "gaussian", "sigmas": [0.2], "auxdata": [1.0]}
    settings = [
        {"name": "k", "inits": [1.0], "bounds": [[0.4, 2]], **gaussian},
        {
            "name": "t",
            "inits": [0.0],
            "bounds": [[-3, 3]],
            **gaussian,
            "auxdata": [0.0],
            "sigmas": [1],
        },
        {"name": "g", "constraint": "poisson", "auxdata": [25] * 3, "factors": [25] * 3},
        {"name": "c", "constraint": "none", "bounds": [[-1, 1]]},
    ]
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": [{"name": n, "data": random.poisson(9, 3).tolist()} for n in "xy"],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": settings}}],
    }


def arguments(seed):
    workspace = pclimits.load(extended_spec(seed))
    model = workspace.model()
    return np.array(workspace.data(model), dtype=float), model


@given(st.integers(0, 10**6))
def test_the_likelihood_and_its_gradient_are_pyhfs(seed):
    data, model = arguments(seed)
    engine = engine_of(data, model)
    noise = np.random.default_rng(seed).uniform(-1, 1, engine.start.size)
    inside = engine.parameters.lower + 0.01, engine.parameters.upper - 0.01
    pars = np.clip(engine.start + engine.width * noise * (1 + engine.interpolated), *inside)

    def wanted(pars):
        return -2 * model.logpdf(pars, data)[0] - engine.parameters.saturated(data)

    if (model.expected_actualdata(pars) > 0.05).all():
        (value,), (gradient,) = engine.deviance_and_gradient(data, pars[None])
        steps = 1e-6 * np.eye(pars.size)
        slopes = [(wanted(pars + step) - wanted(pars - step)) / 2e-6 for step in steps]
        assert value == pytest.approx(wanted(pars), rel=1e-9)
        assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)
        by_sample = model.main_model.expected_data(pars, return_by_sample=True)
        assert engine.sample_yields(pars[None])[0] == pytest.approx(by_sample, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_no_other_start_finds_a_lower_minimum(seed):
    data, model = arguments(seed)
    engine = engine_of(data, model)
    found = engine.conditional_fit(data[None], np.ones(1), engine.start[None], Search.THOROUGH)
    lower, upper = engine.bounds(found.pars[0], None)

    def objective(pars):
        (value,), (gradient,) = engine.deviance_and_gradient(data, pars[None])
        return (value, gradient) if np.isfinite(value) else (1e9, 0 * pars)

    noise = np.random.default_rng(seed).normal(size=(12, lower.size)) * engine.width
    for start in np.clip(engine.start + 0.7 * noise, lower, upper):
        other = optimize.minimize(objective, start, jac=True, bounds=np.c_[lower, upper])
        assert found.deviance[0] < other.fun + 1e-3


@pytest.mark.parametrize("histosys_code", ["code0", "code2"])
def test_pyhfs_other_interpolations_are_compiled(histosys_code):
    codes = {"normsys": {"interpcode": "code1"}, "histosys": {"interpcode": histosys_code}}
    result = pclimits.upper_limit(*built(random_spec(3), modifier_settings=codes))
    assert result.provenance.engine == "compiled"


@pytest.mark.slow
def test_both_engines_give_one_limit():
    spec = extended_spec(1)
    spec["channels"][0]["samples"].pop()
    model = (workspace := pclimits.load(spec)).model()
    ours, theirs = (
        pclimits.hypotest(2.0, workspace.data(model), model, engine=name)
        for name in ("compiled", "pyhf")
    )
    assert theirs.cls == pytest.approx(ours.cls, rel=0.01)


@pytest.mark.parametrize(
    "change",
    [
        pclimits.load,
        copy.deepcopy,
        lambda workspace: pickle.loads(pickle.dumps(workspace)),
        lambda workspace: pclimits.load(dict(workspace)),
        lambda workspace: workspace.sorted(workspace),
        lambda workspace: workspace.rename(samples={"p": "a"}, measurements={"m": "n"}),
    ],
)
def test_nothing_loses_the_extensions(change):
    workspace = pclimits.load(extended_spec(0))
    before, after = workspace.model(), pickle.loads(pickle.dumps(change(workspace).model()))
    values = dict(
        zip(before.config.par_names, np.linspace(0.5, 1.5, before.config.npars), strict=True)
    )
    assert after.expected_actualdata([values[name] for name in after.config.par_names]) == (
        pytest.approx(before.expected_actualdata(list(values.values())))
    )


def test_pruning_and_what_pyhf_alone_makes_of_them():
    workspace = pclimits.load(extended_spec(0))
    pruned = workspace.prune(channels=["y"], modifiers=["b"]).rename(modifiers={"k": "z"})
    assert "z" in pruned.model().config.parameters
    assert pruned["channels"][0]["samples"][1].keys() > {"floor"}
    with pytest.raises(pclimits.InputError, match="need the argument 'k'"):
        workspace.prune(modifiers=["k"]).model()
    with pytest.raises(pyhf.exceptions.InvalidSpecification):
        pyhf.Workspace(workspace)


def test_a_batched_model_gives_each_row():
    workspace = pclimits.load(extended_spec(2))
    single, batched = workspace.model(), workspace.model(batch_size=2)
    pars = np.array([[0.8], [1.3]]) * np.ones(single.config.npars)
    wanted = np.array([single.expected_data(row) for row in pars])
    assert batched.expected_data(pars) == pytest.approx(wanted)

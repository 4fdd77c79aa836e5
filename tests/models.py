"""Small models for the tests."""

import functools
import json

import numpy as np
import pyhf
import pytest
from hypothesis import strategies as st

import pclimits
from pclimits._likelihood.choice import choose_engine
from pclimits._run.inputs import Arguments, prepare
from pclimits._settings import Settings

MU = {"name": "mu", "type": "normfactor", "data": None}
SEEDS = st.integers(0, 2**31)


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def normsys(name, hi, lo):
    return modifier(name, "normsys", {"hi": hi, "lo": lo})


def histosys(name, hi, lo):
    return modifier(name, "histosys", {"hi_data": list(hi), "lo_data": list(lo)})


def sample(name, data, *modifiers):
    return {"name": name, "data": [float(value) for value in data], "modifiers": list(modifiers)}


def one_channel(counts, *samples, **options):
    """The data and the model, in the order that `upper_limit` takes them."""
    spec = {"channels": [{"name": "region", "samples": list(samples)}]}
    model = pyhf.Model(spec, poi_name="mu", **options)
    return [*counts, *model.config.auxdata], model


def counting(n, background, *modifiers, signal=1.0):
    return one_channel([n], sample("s", [signal], MU), sample("b", [background], *modifiers))


def ordinary(counts=(44, 15), **options):
    return one_channel(
        counts,
        sample("s", [4, 6], MU),
        sample("b", [41, 17], normsys("rate", 1.12, 0.89), histosys("shape", [43, 15], [40, 18])),
        **options,
    )


def nearly_gaussian(x):
    """mu is measured as x +- 1, half of the variance coming from a nuisance parameter."""
    background = 1e8
    error = np.sqrt(background)
    systematic = histosys("level", [background + error], [background - error])
    return counting(background + x * error * 2**0.5, background, systematic, signal=error * 2**0.5)


def loaded(source, **choice):
    workspace = pclimits.load(source, **choice)
    model = workspace.model()
    return workspace.data(model), model


def engine_of(data, model, name="compiled"):
    return choose_engine(model, prepare(Arguments(data, model), Settings()).parameters, name)[0]


def random_spec(seed, *, scale=1.0, most_bins=4):
    """All seven modifier types, same-side systematics too; `scale` multiplies the signal."""
    random = np.random.default_rng(seed)
    level = 10 ** random.uniform(0.5, 3.5)
    channels, counts = [], {}
    for channel in ("east", "north", "west")[: random.integers(1, 4)]:
        bins = random.integers(1, most_bins + 1)
        signal = scale * np.sqrt(level) * random.uniform(0.1, 2, bins)
        up, down = signal * random.uniform(0.9, 1.1, (2, bins))
        samples = [
            sample("signal", signal, MU, modifier("lumi", "lumi"), histosys("sys0", up, down))
        ]
        for name in ("first", "second", "third")[: random.integers(1, 4)]:
            rates = level * random.uniform(0.3, 3, bins)
            up, down = rates * random.uniform(0.85, 1.15, (2, bins))
            errors = (rates * random.uniform(0.02, 0.2, bins)).tolist()
            choices = [
                histosys(f"sys{random.integers(3)}", up, down),
                normsys(f"sys{random.integers(4)}", *random.uniform(0.8, 1.25, 2).tolist()),
                modifier("lumi", "lumi"),
                modifier(f"stat_{channel}", "staterror", errors),
                modifier(f"shape_{channel}_{name}", "shapesys", errors),
            ]
            samples.append(sample(name, rates, *(m for m in choices if random.random() < 0.6)))
        channels.append({"name": channel, "samples": samples})
        counts[channel] = random.poisson(np.sum([s["data"] for s in samples[1:]], axis=0))
    if random.random() < 0.6:  # a control region, for a free normalisation or a free shape
        kind = "normfactor" if random.random() < 0.5 else "shapefactor"
        target = channels[0]["samples"][1]
        target["modifiers"].append(modifier("free", kind))
        rates = 5 * np.array(target["data"])
        channels.append(
            {"name": "control", "samples": [sample("first", rates, modifier("free", kind))]}
        )
        counts["control"] = random.poisson(rates)
    lumi = {"name": "lumi", "auxdata": [1], "inits": [1], "sigmas": [0.03], "bounds": [[0.7, 1.3]]}
    parameters = [lumi | {"fixed": bool(random.random() < 0.3)}]
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": [{"name": name, "data": n.tolist()} for name, n in counts.items()],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": parameters}}],
    }


def built(spec, **options):
    workspace = pyhf.Workspace(spec, validate=False)
    model = workspace.model(validate=False, **options)
    return workspace.data(model), model


def numbers(result):
    pcl, cls = result.pcl, result.cls
    return np.array(
        [
            pcl.limit,
            pcl.unconstrained,
            pcl.mu_min,
            cls.limit,
            *pcl.expected_unconstrained,
            *cls.expected,
        ]
    )


def codes(result):
    return [warning.code for warning in result.warnings]


def expected_cases(folder):
    return json.loads((folder / "expected.json").read_text())


def at_path(document, path):
    return functools.reduce(lambda d, k: d[int(k) if k.isdigit() else k], path.split("."), document)


def check_case(cli, case, *options):
    run = cli(*case["args"], "--json", *options)
    assert case.get("says", "") in run.stderr
    if "values" in case or "warning" in case:
        result = json.loads(run.stdout)
        for path, wanted in case.get("values", {}).items():
            found = at_path(result, path)
            assert found == pytest.approx(wanted, rel=case.get("tolerance", 5e-3)), case["args"]
        assert {case.get("warning")} <= {None, *(w["code"] for w in result["warnings"])}

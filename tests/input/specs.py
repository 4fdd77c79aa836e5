"""Small workspaces to break in tests."""

import pyhf

from pclimits._input.checks.counts import low_count_notices
from pclimits._input.checks.model import check_model


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def sample(name, yields, *modifiers):
    return {"name": name, "data": list(yields), "modifiers": list(modifiers)}


def signal(yields=(4.0, 6.0), *modifiers):
    return sample("signal", yields, modifier("mu", "normfactor"), *modifiers)


def background(yields=(41.0, 17.0), *modifiers):
    return sample("known", yields, *modifiers)


def normsys(name="rate", hi=1.1, lo=0.9):
    return modifier(name, "normsys", {"hi": hi, "lo": lo})


def histosys(name, hi, lo):
    return modifier(name, "histosys", {"hi_data": list(hi), "lo_data": list(lo)})


def workspace(*samples, observed=None, settings=(), poi="mu", **more_channels):
    """One channel 'tail' of `samples`, and further ones by name; 20 events are in each bin."""
    channels = {"tail": list(samples) or [signal(), background()], **more_channels}
    counts = {name: [20.0] * len(members[0]["data"]) for name, members in channels.items()}
    if observed is not None:
        counts["tail"] = list(observed)
    return {
        "channels": [{"name": name, "samples": members} for name, members in channels.items()],
        "observations": [{"name": name, "data": data} for name, data in counts.items()],
        "measurements": [{"name": "search", "config": {"poi": poi, "parameters": list(settings)}}],
        "version": "1.0.0",
    }


def add_signal(yields=(4.0, 6.0), channel=0):
    return [{"op": "add", "path": f"/channels/{channel}/samples/0", "value": signal(yields)}]


def patchset(base, points):
    """`points` maps a mass to the yields of its signal."""
    return {
        "metadata": {
            "description": "signals",
            "digests": {"sha256": pyhf.utils.digest(base)},
            "labels": ["mass"],
            "references": {"hepdata": "ins0000000"},
        },
        "patches": [
            {"metadata": {"name": f"m_{mass}", "values": [mass]}, "patch": add_signal(yields)}
            for mass, yields in points.items()
        ],
        "version": "1.0.0",
    }


def check(model, data, **changes):
    """The notices of `check_model` by code, with pyhf's suggestions as the defaults."""
    config = model.config
    arguments = {
        "init_pars": config.suggested_init(),
        "par_bounds": config.suggested_bounds(),
        "fixed_params": config.suggested_fixed(),
        "blind": False,
    }
    notices, sparse = check_model(model, data, **(arguments | changes))
    notices += low_count_notices(sparse)
    assert len({notice.code for notice in notices}) == len(notices)
    return {notice.code: notice.message for notice in notices}


def check_spec(spec, model_options=None, **changes):
    """`check` on the model that pyhf alone builds from `spec`."""
    built = pyhf.Workspace(spec, validate=False)
    model = built.model(validate=False, **(model_options or {}))
    return check(model, built.data(model), **changes)

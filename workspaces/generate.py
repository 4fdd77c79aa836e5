"""Write the example workspaces again: `python workspaces/generate.py [FOLDER]`.

Every number is invented. The fluctuations come from fixed seeds.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pyhf
from scipy.stats import norm

MASS_SCAN_SEED = 7
DARK_MATTER_SEED = 3
LUMI = {"name": "lumi", "type": "lumi", "data": None}
LUMI_SETTINGS = {
    "name": "lumi",
    "auxdata": [1.0],
    "sigmas": [0.017],
    "inits": [1.0],
    "bounds": [[0.915, 1.085]],
}


def rounded(values):
    return [round(float(value), 3) for value in values]


def sample(name, yields, *modifiers):
    return {"name": name, "data": rounded(yields), "modifiers": list(modifiers)}


def free(name, kind="normfactor"):
    return {"name": name, "type": kind, "data": None}


def normsys(name, up, down):
    return {"name": name, "type": "normsys", "data": {"hi": up, "lo": down}}


def histosys(name, yields, shifts):
    """`shifts` is the relative change of each bin at one sigma."""
    up, down = (rounded(np.multiply(yields, 1 + sign * np.array(shifts))) for sign in (1, -1))
    return {"name": name, "type": "histosys", "data": {"hi_data": up, "lo_data": down}}


def per_bin(name, kind, yields, relative):
    return {"name": name, "type": kind, "data": rounded(np.multiply(yields, relative))}


def workspace(channels, observed, settings=()):
    return {
        "channels": [{"name": name, "samples": samples} for name, samples in channels.items()],
        "observations": [
            {"name": name, "data": [int(count) for count in counts]}
            for name, counts in observed.items()
        ],
        "measurements": [{"name": "search", "config": {"poi": "mu", "parameters": list(settings)}}],
        "version": "1.0.0",
    }


def patchset(background, description, labels, signals):
    """`signals` maps (name, values) to a sample, which is added to the first channel."""
    return {
        "metadata": {
            "description": description,
            "digests": {"sha256": pyhf.utils.digest(background)},
            "labels": labels,
            # pyhf's schema demands a reference; this one is of no record.
            "references": {"hepdata": "ins0000000"},
        },
        "patches": [
            {
                "metadata": {"name": name, "values": list(values)},
                "patch": [{"op": "add", "path": "/channels/0/samples/0", "value": signal}],
            }
            for (name, values), signal in signals.items()
        ],
        "version": "1.0.0",
    }


def counting():
    samples = [
        sample("signal", [20], free("mu")),
        sample("background", [50], normsys("background_rate", 1.1, 0.9)),
    ]
    return workspace({"signal_region": samples}, {"signal_region": [52]})


def multichannel():
    """Top quarks are normalised in one control region, and fake leptons measured in another."""

    def top(channel, yields, shifts):
        return sample(
            "top",
            yields,
            free("top_scale"),
            histosys("jet_energy", yields, shifts),
            per_bin(f"mc_{channel}", "staterror", yields, np.linspace(0.015, 0.04, len(yields))),
        )

    def diboson(channel, yields):
        return sample(
            "diboson",
            yields,
            LUMI,
            normsys("diboson_theory", 1.12, 0.89),
            per_bin(f"diboson_mc_{channel}", "shapesys", yields, 0.08),
        )

    def signal(yields):
        shape = histosys("jet_energy", yields, np.linspace(-0.02, 0.04, len(yields)))
        return sample("signal", yields, free("mu"), LUMI, normsys("acceptance", 1.06, 0.94), shape)

    fake_shape = free("fake_shape", "shapefactor")
    channels = {
        "signal_electron": [
            signal([6, 14, 19]),
            top("electron", [150, 72, 28], [0.01, 0.03, 0.06]),
            diboson("electron", [30, 21, 13]),
            sample("fakes", [24, 11, 4], fake_shape, normsys("fake_transfer", 1.2, 0.83)),
        ],
        "signal_muon": [
            signal([8, 17, 23]),
            top("muon", [180, 85, 33], [0.01, 0.03, 0.06]),
            diboson("muon", [36, 25, 15]),
        ],
        "control_top": [top("control", [1400, 620], [0.0, 0.02]), diboson("control", [45, 22])],
        "control_fakes": [sample("fakes", [480, 220, 80], fake_shape)],
    }
    observed = {
        "signal_electron": [209, 99, 39],
        "signal_muon": [214, 108, 41],
        "control_top": [1471, 630],
        "control_fakes": [497, 209, 84],
    }
    return workspace(channels, observed, [LUMI_SETTINGS])


def mass_scan(seed=MASS_SCAN_SEED):
    """A Gaussian peak, of 5% width, on a falling spectrum."""
    edges = np.arange(200, 1225, 25)
    centres = (edges[:-1] + edges[1:]) / 2
    continuum = 4000 * np.exp(-(centres - 200) / 190)
    tilt = 0.06 * (centres - 400) / 800
    samples = [sample("continuum", continuum, free("scale"), histosys("slope", continuum, tilt))]
    counts = np.random.default_rng(seed).poisson(continuum)
    background = workspace({"spectrum": samples}, {"spectrum": counts}, [LUMI_SETTINGS])
    signals = {
        (f"bump_{mass}", (mass,)): sample(
            "signal",
            330 * np.exp(-(mass - 300) / 260) * np.diff(norm.cdf(edges, mass, 0.05 * mass)),
            free("mu"),
            LUMI,
            normsys("acceptance", 1.05, 0.95),
        )
        for mass in range(300, 1101, 40)
    }
    return background, patchset(background, "A peak on a falling spectrum", ["mass"], signals)


def mass_plane():
    """A parent that decays to an invisible child: a wider gap gives more missing momentum."""
    yields = [310, 120, 48, 22]
    samples = [
        sample(
            "background",
            yields,
            normsys("background_rate", 1.08, 0.92),
            histosys("jet_energy", yields, [0.0, 0.02, 0.05, 0.08]),
            per_bin("mc", "staterror", yields, [0.015, 0.025, 0.04, 0.06]),
        )
    ]
    counts = {"missing_momentum": [316, 124, 43, 16]}
    background = workspace({"missing_momentum": samples}, counts, [LUMI_SETTINGS])
    edges = [150, 250, 350, 450, np.inf]
    children = {
        400: [0, 150, 250, 330],
        550: [0, 200, 350, 470],
        700: [0, 150, 300, 450, 600],
        850: [0, 250, 400, 550, 720],
        1000: [0, 200, 450, 650, 850],
        1150: [0, 300, 550, 800],
        1350: [0, 400, 750],
    }
    signals = {}
    for parent, masses in children.items():
        for child in masses:
            momentum = 0.55 * (parent**2 - child**2) / parent
            accepted = np.diff(norm.cdf(edges, momentum, 0.35 * momentum))
            signals[f"pair_{parent}_{child}", (parent, child)] = sample(
                "signal",
                2600 * (400 / parent) ** 6 * accepted,
                free("mu"),
                LUMI,
                normsys("acceptance", 1.1, 0.9),
            )
    labels = ["m_parent", "m_child"]
    return background, patchset(background, "Pairs of heavy particles", labels, signals)


def write(path, document):
    text = json.dumps(document, indent=1)
    # Innermost lists and objects go on one line.
    text = re.sub(r"\[[^\[\]{}]*\]", lambda m: json.dumps(json.loads(m[0])), text)
    text = re.sub(r"\{[^{}]*\}", lambda m: json.dumps(json.loads(m[0])), text)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text + "\n", encoding="utf-8")


def main(folder):
    write(folder / "counting.json", counting())
    write(folder / "multichannel.json", multichannel())
    for name, (background, signals) in {
        "mass_scan": mass_scan(),
        "mass_plane": mass_plane(),
    }.items():
        write(folder / name / "BkgOnly.json", background)
        write(folder / name / "patchset.json", signals)
    write_dark_matter(folder / "dark_matter")


def write_dark_matter(folder):
    """The templates and the events of an alea model. Its model.yaml is written by hand."""
    import h5py

    energy, band = np.linspace(0, 40, 11), np.linspace(-4, 4, 7)

    def template(events, slope, centre):
        shape = np.outer(-np.diff(np.exp(-energy / slope)), np.diff(norm.cdf(band, centre)))
        return events * shape / shape.sum()

    templates = {f"er_{shift}": template(60, 200, 1 + 0.2 * shift) for shift in (-2, 0, 2)}
    templates["neutron"] = template(1.5, 15, -1.5)
    for mass, events in ((10, 2), (20, 12), (50, 20), (200, 9), (1000, 2)):
        templates[f"wimp_{mass}"] = template(events, 25 * (mass / (mass + 40)) ** 2 + 1, -1.5)
    folder.mkdir(exist_ok=True)
    with h5py.File(folder / "templates.h5", "w") as file:
        file["bins/0"], file["bins/1"] = energy, band
        file["bins/0"].attrs["name"], file["bins/1"].attrs["name"] = "energy", "band"
        for name, contents in templates.items():
            file[f"templates/{name}"] = contents

    random = np.random.default_rng(DARK_MATTER_SEED)
    counts = random.poisson(2 * (templates["er_0"] + templates["neutron"]))
    places = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
    places = places + random.uniform(0.01, 0.99, places.shape)
    rows = [f"run1,{4 * x:.2f},{-4 + 4 * y / 3:.3f}" for x, y in random.permutation(places)]
    (folder / "events.csv").write_text("\n".join(["term,energy,band", *rows, ""]))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

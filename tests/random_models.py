"""Seeded workspaces that are random but realistic, in families that have several minima."""

import numpy as np
from models import MU, histosys, modifier, normsys, sample

FAMILIES = ("lopsided", "tiny-samples", "free-backgrounds", "abcd", "interference", "mixed")


def family_of(seed):
    return FAMILIES[seed % len(FAMILIES)]


def random_workspace(seed, *, many_shapes=False):
    random, family = np.random.default_rng([11, seed]), family_of(seed)
    if many_shapes:
        channels = _many_shapes(random)
    else:
        channels = _abcd(random) if family == "abcd" else _search(random, family)
    # No signal, an excess or a deficit; and sometimes a background that is mismodelled.
    strength = random.choice([0.0, 0.0, 0.0, 1.0, 2.5, -1.0])
    observations = []
    for channel in channels:
        signal, background = (
            sum(np.array(s["data"]) for s in channel["samples"] if (s["name"] == "s") == wanted)
            for wanted in (True, False)
        )
        mean = np.maximum(background + strength * signal, 0.2 * background)
        mean *= 1 + random.choice([0.0, 0.0, 0.05, 0.15]) * random.uniform(-1, 1)
        observations.append({"name": channel["name"], "data": random.poisson(mean).tolist()})
    return {
        "version": "1.0.0",
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
    }


def _variation(random, largest):
    """Factors for up and down: even, lopsided, one-sided, or both on the same side."""
    size = np.exp(random.uniform(np.log(0.02), np.log(np.log(largest))))
    if largest > 5 and random.random() < 0.6:
        size = random.uniform(0.7, np.log(largest))
    other = random.choice([-1.0, -random.uniform(0.03, 0.5), 0.0, random.uniform(0.1, 1.0)])
    return np.exp(random.choice([-1, 1]) * size * random.permutation([1.0, other]))


def _systematics(random, rates, names, largest):
    modifiers = []
    for name in names:
        kind = random.choice(["norm", "shape", "both"], p=[0.55, 0.35, 0.1])
        if kind != "shape":
            modifiers.append(normsys(name, *_variation(random, largest).tolist()))
        if kind != "norm":
            tilt = np.linspace(1, random.uniform(-1, 1), rates.size)[:: random.choice([-1, 1])]
            noise = random.normal(0, random.choice([0.0, 0.3]), (2, rates.size))
            varied = rates * _variation(random, min(largest, 3))[:, None] ** (tilt + noise)
            modifiers.append(histosys(name, *varied.tolist()))
    return modifiers


def _search(random, family):
    def has(feature):
        return family == feature or (family == "mixed" and random.random() < 0.5)

    names = [f"sys{i}" for i in range(random.integers(1, 9))]

    def abbreviate(most):
        return random.permutation(names)[: random.integers(0, most + 1)].tolist()

    level = 10 ** random.uniform(1.5 if family == "lopsided" else -0.5, 5)
    wildest = random.choice([2.0, 5.0, 50.0])
    tiny, free, interference = has("tiny-samples"), has("free-backgrounds"), has("interference")
    backgrounds = {f"b{i}": abbreviate(4) or names[:1] for i in range(random.integers(1, 4))}
    small = {
        f"t{i}": abbreviate(5) or names[-1:] for i in range(random.integers(1, 3) if tiny else 0)
    }
    floating = list(backgrounds)[: random.integers(1, 3)] if free else []
    channels = []
    for name in [*("SR1", "SR2")[: random.integers(1, 3)], *(f"CR_{b}" for b in floating)]:
        bins = random.choice([1, 1, 1, 2, 3, 5]) if name.startswith("SR") else 1
        falling = np.exp(-random.uniform(0, 1) * np.arange(bins))
        samples, total = [], 0.0
        for background, own in backgrounds.items():
            boost = random.uniform(2, 10) if name == f"CR_{background}" else 1.0
            rates = boost * level * random.uniform(0.1, 1) * falling * random.uniform(0.7, 1, bins)
            modifiers = _systematics(random, rates, own, random.choice([1.3, 1.3, 2.0, wildest]))
            if background in floating:
                modifiers.append(modifier(f"k_{background}", "normfactor"))
            if random.random() < 0.3:
                kind = random.choice(["staterror", "shapesys"])
                owner = "" if kind == "staterror" else background
                errors = (rates * random.uniform(0.02, 0.4)).tolist()
                modifiers.append(modifier(f"{kind}_{name}{owner}", str(kind), errors))
            samples.append(sample(background, rates, *modifiers))
            total = total + rates
        for background, own in small.items():
            rates = total * 10 ** random.uniform(-3, -1) * random.uniform(0.5, 1, bins)
            samples.append(sample(background, rates, *_systematics(random, rates, own, 50.0)))
        if name.startswith("SR"):
            rates = (1 + np.sqrt(total) + 0.03 * total) * random.uniform(0.1, 1.5, bins)
            if interference and (bins > 1 or name == "SR2"):
                rates[-1] *= -random.uniform(0.1, 1)
            samples.append(sample("s", rates, MU, *_systematics(random, rates, abbreviate(2), 1.3)))
        channels.append({"name": name, "samples": samples})
    return channels


def _many_shapes(random):
    """20 to 60 full bins, and shapes that the samples share and that are mostly MC noise."""
    bins, shapes = random.integers(20, 61), random.integers(8, 25)
    place, level = np.linspace(0, 1, bins), 10 ** random.uniform(1.5, 3.5)
    samples, total = [], 0.0
    for number in range(3):
        rates = level * random.uniform(0.2, 1) * np.exp(-random.uniform(0, 2.5) * place)
        modifiers = [normsys(f"xs{number}", 1.1, 0.9)]
        for shape in np.flatnonzero(random.random(shapes) < 0.8):
            trend = random.normal(0, 0.04) * np.cos(np.pi * (shape % 4) * place)
            noise = random.normal(0, random.uniform(0.005, 0.05), (2, bins))
            varied = rates * (1 + np.array([trend, -trend]) + noise)
            modifiers.append(histosys(f"shape{shape}", *varied.tolist()))
        samples.append(sample(f"b{number}", rates, *modifiers))
        total = total + rates
    peak = np.exp(-0.5 * ((place - random.uniform(0.3, 1)) / 0.1) ** 2)
    return [{"name": "SR", "samples": [*samples, sample("s", np.sqrt(total) * peak, MU)]}]


def _abcd(random):
    bins, level = random.integers(1, 3), 10 ** random.uniform(-0.7, 2.5)
    across, down = 10 ** random.uniform(0, 1, 2)
    kind = "normfactor" if bins == 1 else "shapefactor"
    factors = {"A": ["k"], "B": ["k", "tb"], "C": ["k", "tc"], "D": ["k", "tb", "tc"]}
    rates = level * random.uniform(0.3, 1, bins)
    signal = (1 + np.sqrt(rates)) * random.uniform(0.5, 2, bins)
    channels = []
    for name, scale in zip("ABCD", (1, across, down, across * down), strict=True):
        modifiers = [modifier(f, kind if f == "k" else "normfactor") for f in factors[name]]
        if name == "A" and random.random() < 0.6:
            modifiers.append(normsys("closure", *_variation(random, 2.0).tolist()))
        samples = [sample("qcd", scale * rates, *modifiers)]
        if name == "A" or random.random() < 0.3:
            leak = 1.0 if name == "A" else random.uniform(0.01, 0.2)
            samples.append(sample("s", leak * signal, MU))
        if random.random() < 0.3:
            other = rates * random.uniform(0.01, 0.5)
            samples.append(sample("ewk", other, *_systematics(random, other, ["ewk"], 3.0)))
        channels.append({"name": name, "samples": samples})
    return channels

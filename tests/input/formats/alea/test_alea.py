"""alea models: against alea's own numbers, and as users give them."""

import csv
import json
import shutil
import sys
import tarfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import codes, engine_of

import pclimits
from pclimits._likelihood.protocol import Search

FILES = {
    "example": "example/unbinned_wimp_statistical_model.yaml",
    "light": "light-wimp/model.yaml",
    "s2only": "s2-only/s2_only_statistical_model.yaml",
}


@pytest.fixture(scope="module")
def releases(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("alea")
    for file in FILES.values():
        with tarfile.open(shared / f"dark-matter/{file.partition('/')[0]}.tar.gz") as archive:
            archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def folder(repository, tmp_path):
    return shutil.copytree(repository / "workspaces/dark_matter", tmp_path / "model")


def load(folder, **options):
    return pclimits.load(folder / "model.yaml", **{"events": folder / "events.csv", **options})


def edit(folder, old, new):
    text = (folder / "model.yaml").read_text()
    assert old in text
    (folder / "model.yaml").write_text(text.replace(old, new, 1))


def arguments(workspace):
    model = workspace.model()
    return np.array(workspace.data(model), dtype=float), model


@pytest.mark.parametrize("name", ["example", "light_3", "light_6", "light_10", "s2only_6"])
def test_the_likelihood_and_its_minima_are_aleas(shared, releases, name):
    case = json.loads((shared / "dark-matter/expected.json").read_text())["cases"][name]
    path = releases / FILES[case["source"]]
    mass = float(name.partition("_")[2] or 50)
    for found in case["datasets"].values():
        toy = json.loads((path.parent / found["data"]).read_text()) if name == "example" else {}
        events = toy.get("events", path.parent / "events.csv")
        data, model = arguments(pclimits.load(path, events=events, mass=mass))
        engine = engine_of(data, model)
        for key, value in toy.get("auxiliary", {}).items():
            data[engine.parameters.datum[engine.names.index(key)]] = value
        offsets = [
            model.logpdf([probe["parameters"][key] for key in engine.names], data)[0]
            - probe["log_likelihood"]
            for probe in found["probes"]
        ]
        assert np.ptp(offsets) < 1e-4

        held = np.isin(engine.names, list(found["held"]))
        bounds = engine.parameters.lower, engine.parameters.upper
        engine = engine.bounded(*(np.where(held, 0.0, bound) for bound in bounds))
        mu, t = np.array([[point["mu"], point["t"]] for point in found["t_mu"]]).T
        rows = np.tile(data, (mu.size, 1)), np.tile(engine.start, (mu.size, 1))
        fits = engine.conditional_fit(rows[0], mu, rows[1], Search.THOROUGH)
        best = engine.fit(*rows, Search.THOROUGH)
        ours = [-2 * model.logpdf(pars, data)[0] for pars in (best.pars[0], *fits.pars)]
        theirs = np.append(0, t) - 2 * (found["max_log_likelihood"] + np.mean(offsets))
        assert (ours - theirs).max() < 0.01, (ours - theirs, found["data"])
        assert np.median(np.abs(ours - theirs)) < 0.01


@pytest.mark.slow
def test_a_published_limit_that_the_power_constraint_sets(releases):
    path = releases / FILES["light"]
    with (path.parent / "published.csv").open() as stream:
        [row] = (row for row in csv.DictReader(stream) if row["dm_mass_gev"] == "10")
    data, model = arguments(pclimits.load(path, events=path.parent / "events.csv", mass=10))
    options = {"calculator": "toys", "precision": 0.025, "ensemble": "nominal", "jobs": 1}
    result = pclimits.interval(data, model, cl=0.9, **options)
    assert result.pcl.constrained
    assert result.pcl.limit * 1e-45 / float(row["upper_limit_cm2"]) == pytest.approx(1, abs=0.06)


@pytest.fixture(scope="module")
def sparse(releases):
    path = releases / FILES["example"]
    data, model = arguments(pclimits.load(path, events=path.parent / "events.csv"))
    return engine_of(data, model)


@given(seed=st.integers(0, 10**6), mu=st.floats(0, 3))
def test_joining_the_empty_bins_changes_no_fit(sparse, seed, mu):
    data = sparse.draw(sparse.start, seed, 1, range(1))
    assert sparse._folding.kept_bins(data[0])
    fit = sparse.conditional_fit(data, np.array([mu]), sparse.start[None], Search.SCREENED)
    (deviance,), (gradient,) = sparse.deviance_and_gradient(data[0], fit.pars)
    assert fit.deviance[0] == pytest.approx(deviance, abs=1e-5)
    assert gradient[sparse.names.index("er_rate_multiplier")] == pytest.approx(0, abs=0.02)


def test_both_engines_give_one_p_value(folder):
    ours, theirs = (
        pclimits.hypotest(0.2, *arguments(load(folder)), engine=e) for e in ("compiled", "pyhf")
    )
    assert theirs.cls == pytest.approx(ours.cls, rel=0.01)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8-sig"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (lambda text: "Données, run 1\n\n" + text.replace("energy", '"Energy"'), "cp1252"),
        (lambda text: "# " + text.replace(",", "  "), "ascii"),
        (lambda text: "," + text.strip().replace("\n", "\n7,"), "ascii"),
        (lambda text: text.replace("term,", "").replace("run1,", ""), "ascii"),
    ],
)
def test_events_as_people_save_them(folder, change, encoding):
    (folder / "other.csv").write_bytes(change((folder / "events.csv").read_text()).encode(encoding))
    assert load(folder, events=folder / "other.csv") == load(folder)


def test_events_as_arrays_and_on_edges(folder):
    table = np.genfromtxt(folder / "events.csv", delimiter=",", names=True)
    assert load(folder, events={"run1": table}) == load(folder)
    events = {"run1": {"energy": [4.0, 50.0], "band": [-4.0, 3.9]}}
    assert np.flatnonzero(load(folder, events=events).observations["run1"]).tolist() == [0, 59]
    edit(folder, "Unbinned", "Binned")
    assert np.flatnonzero(load(folder, events=events).observations["run1"]).tolist() == [6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"term,energy\nrun1,3\n", "no header with the columns"),
        (b"term,energy,band\nrun2,3,0\n", "line 2: the model has no term 'run2'"),
        (b"term,energy,band\nrun1,3,nan\n", "line 2: band is 'nan'"),
        (b"term,energy,band\nrun1,3,5,0,1\n", "line 2: there are 5 values"),
        (b"\x80\x04\x95\x00\x00", "a pickle is never opened"),
    ],
)
def test_bad_events(folder, text, message):
    (folder / "events.csv").write_bytes(text)
    with pytest.raises(pclimits.InputError, match=message):
        load(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  likelihood_terms:", "  likelihood_weights: [2, 1]\n  likelihood_terms:", "weights"),
        ("ptype: shape", "ptype: index", "'band_shift': the ptype 'index'"),
        ("ptype: shape", "ptype: shape, conditions: {}", "the key 'conditions'"),
        ("uncertainty: 1,", "uncertainty: 'stats.t(3)',", r"stats.t\(3\)"),
        (".TemplateSource", ".SpectrumTemplateSource", "source class"),
        ("      sources:", "      slice_args: {slice_axis: band}\n      sources:", "slice_args"),
        ("      sources:", "      likelihood_config: {morpher: x}\n      sources:", "the key"),
        ("np.linspace(0, 40, 11)", "np.linspace(0, exit(), 11)", "a finite number"),
        ("np.linspace(0, 40, 11)", "np.linspace(0, 40, 1e12)", "too large"),
        ("np.linspace(0, 40, 11)", "np.linspace(0, 41, 11)", "not those of the analysis_space"),
        ("{band_shift}", "{band_shift.__class__}", "cannot be filled in"),
        ("[-2, 0, 2]", "[-2, 0, 1]", "source 'er'.*no 'er_1'"),
        ("templates.h5", "events.csv", "cannot be read as an HDF5"),
        ("templates.h5", "template.h5", "no such file.*templates.h5"),
    ],
)
def test_what_is_not_read_is_refused_by_name(folder, old, new, message):
    edit(folder, old, new)
    with pytest.raises(pclimits.InputError, match=f"model.yaml: .*{message}"):
        load(folder)


def test_densities_scales_and_negative_entries(folder):
    def neutrons():
        return np.array(load(folder)["channels"][0]["samples"][2]["data"])

    plain, line = neutrons(), "\n          "
    more = f"{line}in_events_per_bin: false{line}histogram_scale_factor: 3"
    edit(folder, "histname: neutron", "histname: neutron" + more)
    assert neutrons() == pytest.approx(plain * 3 * 4 * 8 / 6)
    with h5py.File(folder / "templates.h5", "r+") as file:
        file["templates/neutron"][0, 0] = -1
    with pytest.raises(pclimits.InputError, match="'neutron' has an entry that is negative"):
        neutrons()


def test_an_event_where_nothing_is_expected_changes_nothing(folder):
    with h5py.File(folder / "templates.h5", "r+") as file:
        for template in file["templates"].values():
            template[-1, 0] = 0
    before = pclimits.upper_limit(*arguments(load(folder)))
    with (folder / "events.csv").open("a") as stream:
        stream.write("run1,39,-3.9\n")
    after = pclimits.upper_limit(*arguments(load(folder)))
    assert after.cls.limit == pytest.approx(before.cls.limit, rel=1e-3)
    assert "noted-on-import" in codes(after)


def test_without_h5py(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(pclimits.InputError, match=r"pclimits\[alea\]"):
        load(folder)


def test_without_events_it_is_blind(folder):
    result = pclimits.upper_limit(*arguments(load(folder, events=None)))
    assert (result.pcl.limit, result.settings.expected) == (None, "apriori")
    assert result.cls == pclimits.upper_limit(*arguments(load(folder)), expected="apriori").cls
    grid = pclimits.grid(folder / "model.yaml", mass=[20, 50], jobs=1)
    assert grid.settings.expected == "apriori"
    assert grid.points[1].result.cls.expected == pytest.approx(result.cls.expected)


def test_every_command_takes_it(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    source = "model.yaml", "--events", "events.csv", "--mass", "20"
    for command in ("limit", "interval", "hypotest", "fit", "inspect"):
        assert cli(command, *source).exit_code == 0, command
    assert cli("coverage", *source, "--toys", 20, "--mu", 1, "-j", 1).exit_code == 0
    assert cli("combine", "model.yaml", *source, "--exact").exit_code == 0
    assert "--exact" in cli("convert", *source).stderr
    assert cli("convert", *source, "--exact", "-o", "exact.json").exit_code == 0
    assert pclimits.load("exact.json") == load(folder, mass=20)
    assert "--events is for" in cli("limit", "exact.json", "--events", "events.csv").stderr


def test_the_figure_of_a_reference_cross_section(folder):
    options = {"reference_cross_section": 1e-46, "cross_section_unit": "cm^2", "jobs": 1}
    events = folder / "events.csv"
    grid = pclimits.grid(folder / "model.yaml", events=events, mass=[10, 50, 200], **options)
    grid.save(folder / "grid.json")
    ax = pclimits.plot.limits(pclimits.read(folder / "grid.json"))
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert "cm$^{2}$" in ax.get_ylabel()
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "Theory" not in legend
    assert "Expected unconstrained ±2σ" in legend

"""Conversions held against ROOT itself, which runs in a process of its own."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyhf
import pytest
from input.formats.support import (
    APPROXIMATED,
    convert_config,
    convert_file,
    edit,
    messages,
    modifiers_of,
    quietly,
    sample_of,
)

import pclimits
from pclimits._errors import InputError

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT: install [root]"),
]

SHAPES = {"two_axes": (2, 3), "empty_bin_in_two_axes": (2, 3), "three_axes": (2, 3, 2)}
EXACT = [
    "gaussian_stat", "poisson_stat_on_one_sample", "poisson_stat_shared", "shape_modifiers",
    "functions", "no_constraint", *SHAPES,
]  # fmt: skip
ROUTES = {"xml": "config/m.xml", "hs3": "hs3.json", "root": "workspace.root"}


def run_root(script, *arguments):
    command = [sys.executable, str(Path(__file__).with_name(script)), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("root")
    run_root("root_models.py", folder)
    # PrintXML writes this term in a form that ROOT's own parser would pass over.
    edit(folder / "no_constraint/config/m.xml", 'RelativeUncertainty="1"', "")
    return folder


def converted(built, name, file, **options):
    conversion = convert_file(built / name / file, **options)
    reference = json.loads((built / name / "reference.json").read_text())
    return conversion, pyhf.Workspace(conversion.workspace), reference


def root_names(model, shape):
    """ROOT's name for each parameter that floats in pyhf, by its index."""
    kinds = dict(model.config.modifiers)
    bounds, fixed = model.config.suggested_bounds(), model.config.suggested_fixed()
    names = {}
    for name in model.config.par_order:
        where = model.config.par_slice(name)
        cells = np.ndindex(shape or (where.stop - where.start,))
        stem = "gamma_" + name.replace("staterror_", "stat_")
        for index, cell in zip(range(where.start, where.stop), cells, strict=False):
            if fixed[index] or bounds[index][0] == bounds[index][1]:
                continue
            names[index] = {
                "lumi": "Lumi",
                "normfactor": name,
                "normsys": f"alpha_{name}",
                "histosys": stem if "_bin_" in name else f"alpha_{name}",
            }.get(kinds[name], f"{stem}_bin_{'_'.join(map(str, cell))}")
    return names


def to_ours(model, index, root_name, value, reference):
    """A gamma that became a histosys is measured in units of its width."""
    if model.config.suggested_init()[index] == 0 and root_name.startswith("gamma_"):
        return (value - 1) / ((reference["ranges"][root_name][1] - 1) / 5)
    return value


@pytest.mark.parametrize(
    ("name", "route"),
    [(name, route) for name in EXACT for route in ("xml", "hs3")]
    + [(name, "root") for name in ("gaussian_stat", "shape_modifiers", "functions", "three_axes")],
)
def test_the_likelihood_is_roots(built, name, route):
    _, workspace, reference = converted(
        built, name, ROUTES[route], strict=True, auxiliary_channels=True
    )
    model = workspace.model()
    names = root_names(model, SHAPES.get(name))
    assert sorted(names.values()) == sorted(reference["ranges"])
    for index, root_name in names.items():
        ends = [
            to_ours(model, index, root_name, x, reference) for x in reference["ranges"][root_name]
        ]
        assert list(model.config.suggested_bounds()[index]) == pytest.approx(ends, abs=1e-6)

    offsets = []
    for point in reference["points"]:
        pars = np.array(model.config.suggested_init())
        for index, root_name in names.items():
            pars[index] = to_ours(model, index, root_name, point["values"][root_name], reference)
        ours = model.expected_actualdata(pars)
        for channel, theirs in point["yields"].items():
            assert ours[model.config.channel_slices[channel]] == pytest.approx(theirs, rel=1e-9)
        offsets.append(-model.logpdf(pars, workspace.data(model))[0] - point["nll"])
    # HS3 holds statistical errors to seven digits.
    assert np.ptp(offsets) < (1e-4 if route == "hs3" else 1e-8)


def limits(workspace):
    model = workspace.model()
    result = quietly(pclimits.upper_limit, workspace.data(model), model)
    return [result.cls.limit, result.cls.expected[2]]


@pytest.mark.parametrize(
    ("name", "route"),
    [(name, route) for name in (*EXACT, "uniform") for route in ("xml", "hs3")]
    + [(name, "xml") for name in ("gamma", "lognormal")]
    + [(name, "root") for name in ("gamma", "lognormal", "uniform", "poisson_stat_shared")],
)
def test_the_cls_limit_is_roots_with_no_option(built, name, route):
    reference = json.loads((built / name / "reference.json").read_text())
    assert limits(pclimits.load(built / name / ROUTES[route])) == pytest.approx(
        [reference["observed"], reference["expected"]], rel=0.005
    )


@pytest.mark.parametrize("name", ["gamma", "lognormal", "poisson_stat_shared"])
def test_plain_json_is_said_to_differ_and_stays_near_roots_limit(built, name):
    conversion, workspace, reference = converted(built, name, ROUTES["xml"], strict=False)
    assert messages(conversion, APPROXIMATED)
    assert limits(workspace) == pytest.approx(
        [reference["observed"], reference["expected"]], rel=0.1
    )


def test_a_likelihood_that_is_not_roots_is_refused(built):
    with pytest.raises(InputError, match=r"not the RooWorkspace's own.*'alpha_xsec'"):
        convert_file(built / "gaussian_stat/boundary.root", strict=False)


def test_a_rooworkspace_that_was_edited_is_followed(built):
    conversion = convert_file(built / "poisson_stat_on_one_sample/edited.root", strict=True)
    config = pyhf.Workspace(conversion.workspace).model().config
    assert config.param_set("xsec").auxdata == [0.7]
    assert config.param_set("staterror_SR").auxdata == pytest.approx([9, 6.25, 6.25])
    assert config.suggested_init() == [0 if "xsec" in name else 1 for name in config.par_names]


def test_an_external_constraint_is_read(built):
    conversion = convert_file(built / "external/workspace.root", strict=True)
    constraint = pyhf.Workspace(conversion.workspace).model().config.param_set("lumi")
    assert (constraint.auxdata, list(constraint.width())) == ([1.1], [0.2])


def test_another_interpolation_passes_the_comparison_with_root(built):
    workspace = pclimits.load(built / "gaussian_stat/linear.root", strict=True)
    assert '"interpolation": {"' in json.dumps(workspace)


def test_an_old_rooworkspace_gives_the_limit_of_its_xml(shared):
    folder = shared / "histfactory-xml"
    old = convert_file(folder / "rooworkspace.root", strict=True)
    xml = convert_file(folder / "xmlimport_input/config/example.xml", strict=True)
    assert limits(pyhf.Workspace(old.workspace)) == pytest.approx(
        limits(pyhf.Workspace(xml.workspace)), rel=1e-4
    )


FORMULAS = [
    ("met", "n >= 2 && tight", "w"),
    ("pt", "abs(eta) < 2.5 || met > 80", "w * pt / 40"),
    ("pt[1]", "!tight", "w"),
    ("met", "pt[0] > 50 || met > 30", "1"),
    ("pt[n-1]", "n > 0", "w^2"),
    ("Sum$(pt * (eta > 0))", "Sum$(pt > 20) >= 1", "w"),
    ("Max$(pt)", "Length$(pt) != 1", "2"),
    ("Min$(pt) + 5", "1", "TMath::Exp(-n / 2)"),
    ("sqrt(met**2 + 3) * TMath::Pi() / 3", "n % 2 == 1", "max(w, 0.5)"),
    ("10 * (tight + (n > 1)) + 1 / 2", "-n < -1", "1"),
    ("met", "Sum$(pt > pt[0]) == 0", "1"),
    ("pt[]", "fabs(eta[]) < 2.5", "pt > 40 ? w : 2"),
    ("Alt$(pt[1], 3)", "(n & 2) != 0 || (n | 1) == 1", "n > 1 ? 0.5 : n > 0 ? 2 : 3"),
    ("MaxIf$(pt, eta > 0) + MinIf$(pt, eta < 0)", "Entry$ % 2 == 0", "@pt.size()"),
    ("TMath::Hypot(met, 9) + sq(w)", "TMath::Even(n)", "TMath::Gaus(met, 30, 20) + TMath::Erf(w)"),
    ("15 * TVector2::Phi_mpi_pi(met) + 50", "n > 0 & met > 9", "TMath::Sign(2, w) + sign(n - 2)"),
    ("round(met) + int(w) + TMath::Nint(w) + 0.5", "1", "fmod(met, 3) + (1 << n)"),
]


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    run_root("root_events.py", folder, json.dumps(FORMULAS))
    return folder


def fill(drawn, file, sample):
    config = {
        "file": file, "tree": "events", "variable": "met", "flow": "drop", "asimov": True,
        "bins": {"count": 10, "low": 0, "high": 100},
        "backgrounds": [{"name": "b", **sample}], "signals": [{"name": "s", "cut": "met > 1"}],
    }  # fmt: skip
    return convert_config(config, drawn / "config", strict=True)


@pytest.mark.parametrize("file", ["tree.root", "ntuple.root"])
@pytest.mark.parametrize("index", range(len(FORMULAS)))
def test_events_fill_as_ttree_draw_fills(drawn, file, index):
    sample = dict(zip(("variable", "cut", "weight"), FORMULAS[index], strict=True))
    conversion = fill(drawn, file, sample)
    contents, errors = json.loads((drawn / "drawn.json").read_text())[index]
    assert sum(contents) > 0
    assert sample_of(conversion, "b")["data"] == pytest.approx(contents, rel=1e-12)
    assert modifiers_of(conversion, "b")["staterror", "staterror_channel"] == pytest.approx(errors)


def test_the_weight_of_a_whole_tree_is_applied(drawn):
    plain, weighted = (sample_of(fill(drawn, f, {}), "b") for f in ("tree.root", "unusual.root"))
    assert weighted["data"] == [count / 4 for count in plain["data"]]


def test_entries_left_in_a_buffer_are_not_taken_for_none(drawn):
    with pytest.raises(InputError, match="BufferEmpty"):
        fill(drawn, "unusual.root", {"histogram": "buffered"})


def test_labels_are_compared_bin_by_bin(tmp_path):
    run_root("root_labels.py", tmp_path / "h.root")
    config = {"file": "h.root", "data": "plain", "signals": "set_backwards", "stat": "none"}
    conversion = convert_config(config | {"backgrounds": "partial"}, tmp_path / "c", strict=True)
    assert sample_of(conversion, "set_backwards")["data"] == [1, 2, 3]
    with pytest.raises(InputError, match=r"'swapped'.* bin 1 .from 1. 'mumu'.* 'ee'"):
        convert_config(
            config | {"backgrounds": ["partial", "swapped"]}, tmp_path / "c", strict=True
        )

"""`convert` from HEPData's tables and from ROOT histograms."""

import itertools
import json

import boost_histogram as bh
import numpy as np
import pytest
import uproot
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

COVARIANCE = np.array([[16.0, 6, 2], [6, 9, 3], [2, 3, 4]])
BINS = ["low", "mid", "high"]
PLAIN = "Region,obs,bkg,sig,error\nlow,88,90,5,4\nmid,52,50,6,3\nhigh,19,20,7,2\n"
NAMES = ("--data", "obs", "--background", "bkg", "--signal", "sig")
HEPDATA_CSV = """\
#: name: Table 1
#: description: Yields, for 5" of lead
#: SQRT(S) [GeV],,13000
#: Process,,obs
Region,Events
low,88
mid,52
high,19

#: Process,,bkg
Region,Events,stat +,stat -,sys +,sys -
low,90,2.4,-2.4,3.2,-3.2
mid,50,6%,-6%,-,-
high,20,2,-2,0,0

#: Process,,sig
Region,Events
low,5
mid,6
high,7
"""


def table(independent, dependent):
    def variables(columns):
        return [
            {"header": {"name": name}, "values": [{"value": value} for value in values]}
            for name, values in columns.items()
        ]

    return yaml.safe_dump(
        {
            "independent_variables": variables(independent),
            "dependent_variables": variables(dependent),
        }
    )


def matrix_text(layout, suffix, order, triangle):
    def entry(i, j):
        return "-" if triangle and i < j else float(COVARIANCE[i, j])

    if layout == "wide":
        labels = {"Region": [BINS[i] for i in order]}
        values = {BINS[j]: [entry(i, j) for i in order] for j in reversed(order)}
    else:
        pairs = [pair for pair in itertools.product(order, order) if entry(*pair) != "-"]
        labels = {"Row": [BINS[i] for i, _ in pairs], "Column": [BINS[j] for _, j in pairs]}
        values = {"Covariance": [entry(*pair) for pair in pairs]}
    if suffix == "yaml":
        return table(labels, values)

    def block(columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        return "".join(",".join(map(str, row)) + "\n" for row in rows)

    if suffix == "plain.csv":
        return block(labels | values)
    return "#: name: Table 2\n" + "\n".join(block(labels | {k: v}) for k, v in values.items())


def converted(cli, *words):
    """The counts, the signal, the background and its covariance, and the warnings."""
    run = cli("convert", *words)
    assert run.exit_code == 0, run.stderr
    workspace = json.loads(run.stdout)
    signal, background = workspace["channels"][0]["samples"]
    shifts = np.array([m["data"]["hi_data"] for m in background["modifiers"]]) - background["data"]
    yields = [workspace["observations"][0]["data"], signal["data"], background["data"]]
    return np.vstack([yields, shifts.T @ shifts]), run.stderr


def wanted(covariance=COVARIANCE):
    return pytest.approx(np.vstack([[88, 52, 19], [5, 6, 7], [90, 50, 20], covariance]))


@pytest.fixture
def yields(tmp_path):
    (tmp_path / "yields.csv").write_text(PLAIN)
    return tmp_path / "yields.csv"


@pytest.mark.parametrize("triangle", [False, True])
@pytest.mark.parametrize("suffix", ["yaml", "csv", "plain.csv"])
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_layouts_in_another_order(cli, yields, layout, suffix, triangle):
    yields.with_name(f"m.{suffix}").write_text(matrix_text(layout, suffix, [2, 0, 1], triangle))
    assert converted(cli, yields, *NAMES, "--covariance", f"m.{suffix}") == (wanted(), "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("delimiter", [" , ", ";", "\t"])
def test_a_spreadsheet_with_correlations(cli, yields, encoding, delimiter):
    for name, text in (("yields.csv", PLAIN), ("m.csv", "# rho\n1\n0.5,1\n\n0.25,0.5,1\n")):
        typed = text.replace(",", delimiter).replace("\n", "\r\n")
        yields.with_name(name).write_bytes(typed.encode(encoding))
    words = ("--correlation", "m.csv", "--uncertainties", "error")
    assert converted(cli, yields, *NAMES, *words) == (wanted(), "")


def test_hepdatas_blocks_qualifiers_and_errors(cli, yields):
    yields.write_text(HEPDATA_CSV)
    assert converted(cli, yields, *NAMES, "--uncorrelated") == (wanted(np.diag([16, 9, 4])), "")


def test_labels_in_any_column_and_headers_in_any_case(cli, yields):
    yields.write_text("OBS,Bkg,Sig,Name\n88,90,5,a\n52,50,6,b\n19,20,7,c\n")
    yields.with_name("m.csv").write_text("a,b,c,Name,Note\n2,3,4,c,x\n16,6,2,a,x\n6,9,3,b,x\n")
    assert converted(cli, yields, *NAMES, "--covariance", "m.csv") == (wanted(), "")


def test_labels_that_do_not_match_are_noted(cli, yields):
    yields.with_name("m.csv").write_text(",1,2,3\n1,16,6,2\n2,6,9,3\n3,2,3,4\n")
    found, warnings = converted(cli, yields, *NAMES, "--covariance", "m.csv")
    assert found == wanted()
    assert "taken to be in the same order" in warnings


def test_contents_per_unit_width(cli, tmp_path):
    widths, edges = np.array([2.0, 5, 10]), np.arange(4.0)
    totals = {"data": [88, 52, 19], "signal": [5, 6, 7], "background": [90, 50, 20]}
    matrix = bh.Histogram(*[bh.axis.Regular(3, 0, 3)] * 2)
    matrix[...] = COVARIANCE / np.outer(widths, widths)
    with uproot.recreate(tmp_path / "fit.root") as file:
        for name, values in totals.items():
            file[f"shapes_fit_b/total_{name}"] = values / widths, edges
        file["shapes_fit_b/total_bin_width"] = widths, edges
        file["shapes_fit_b/overall_total_covar"] = matrix
    words = [f"--{name}=shapes_fit_b/total_{name}" for name in totals]
    words.append("--covariance=shapes_fit_b/overall_total_covar")
    found, warnings = converted(cli, tmp_path / "fit.root", *words)
    assert found == wanted()
    assert "count twice" in warnings


@pytest.mark.parametrize(
    ("name", "source", "words"),
    [
        (
            "sl-paper-90",
            "hepdata",
            "--data Table_1.yaml:1 --signal Table_1.yaml:2 --background Table_2.yaml "
            "--covariance Table_3.yaml --third-moments Table_4.yaml",
        ),
        (
            "cms-note-2017-001",
            "mlfit.root",
            "--data shapes_prefit/total_data --background shapes_prefit/total_background "
            "--signal mlfit_Signal1.root:shapes_prefit/total_signal "
            "--covariance shapes_prefit/overall_total_covar",
        ),
    ],
    ids=["yaml", "root"],
)
def test_published_files(cli, shared, name, source, words):
    folder = shared / "simplified" / name
    model = json.loads((folder / "model.json").read_text())
    keys = ("data", "signal_yields", "background_yields", "covariance_matrix")
    found, _ = converted(cli, folder / source, *words.split())
    assert found == pytest.approx(np.vstack([model[key] for key in keys]), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (PLAIN.replace("52", "5z"), "--uncorrelated", "line 3, column 2: '5z' is not a number"),
        (PLAIN.replace("50", "50,5"), "--uncorrelated", "line 3, column 6: the header has only 5"),
        (PLAIN.replace("obs", "seen"), "--uncorrelated", "no column is named 'obs'"),
        (PLAIN, "--uncorrelated", "has no errors"),
        (PLAIN, "--covariance nothing.yaml", "nothing.yaml: no such file"),
        (
            PLAIN + "all,1,1,1,1\nsum,1,1,1,1\nnone,1,1,1,1",
            "--covariance yields.csv",
            "this is not a matrix",
        ),
        (PLAIN, "--uncorrelated --covariance yields.csv", "give one of"),
        (PLAIN, "--uncorrelated --asimov", "--asimov is not for"),
        ("dependent_variables: [\n", "--uncorrelated", "line 2, column 1: this is not valid YAML"),
        ("dependent_variables: " + "[" * 99 + "]" * 99, "--uncorrelated", "nested more than"),
    ],
    ids=lambda value: value[-12:],
)
def test_mistakes(cli, yields, text, words, message):
    yields.write_text(text)
    run = cli("convert", yields, *NAMES, *words.split())
    assert run.exit_code == 2
    assert message in run.stderr


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(random=st.randoms(use_true_random=False))
def test_a_damaged_table_gives_a_model_or_a_message(cli, yields, random):
    suffix = random.choice(["yaml", "csv", "plain.csv"])
    texts = {
        "yields.csv": random.choice([PLAIN, HEPDATA_CSV]),
        f"m.{suffix}": matrix_text(random.choice(["wide", "long"]), suffix, [0, 1, 2], False),
    }
    name = random.choice(list(texts))
    start = random.randrange(len(texts[name]))
    junk = random.choice(["", "\n", ",", '"', "-", "e999", "e-200", "[]", ": ", "#", "\0", "%"])
    texts[name] = texts[name][:start] + junk + texts[name][start + random.choice([0, 1, 9, 999]) :]
    for name, text in texts.items():
        yields.with_name(name).write_text(text)
    assert cli("convert", yields, *NAMES, "--covariance", f"m.{suffix}").exit_code in (0, 2)

"""Config files and ROOT files as people save, damage or inflate them."""

import codecs
from math import nan

import pytest
import uproot
import yaml
from input.formats.support import (
    convert_config,
    convert_file,
    filled,
    sample_of,
    write_root,
)

from pclimits._errors import InputError
from pclimits._input import size_limits as size

BASIC = {"file": "h.root", "data": "data", "signals": "sig", "backgrounds": ["w", "w_jets"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    histograms = {name: [5, 6, 7, 8] for name in ("data", "sig", "w", "w_jets")}
    return write_root(tmp_path_factory.mktemp("files") / "h.root", histograms).parent


@pytest.fixture
def convert(folder):
    return lambda **keys: convert_config(BASIC | keys, folder / "config.yaml", strict=False)


TOML = """file = "h.root"
data = "data"
signals = "sig"
backgrounds = ["w", "w_jets"]
measurement = "é"
"""
YAML = yaml.safe_dump(BASIC | {"measurement": "é"}, allow_unicode=True)


@pytest.mark.parametrize(("name", "text"), [("a b:c.TOML", TOML), ("a b:c.YML", YAML)])
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda t: codecs.BOM_UTF8 + t.replace("\n", "\r\n").encode(),
        lambda t: t.encode("utf-16"),
    ],
)
def test_configs_as_editors_save_them(convert, folder, name, text, save):
    (folder / name).write_bytes(save(text))
    assert convert_file(folder / name, strict=True) == convert(measurement="é")


def test_yaml_does_not_guess_at_names_and_numbers(tmp_path):
    write_root(tmp_path / "h.root", {"no": [1], "500_100": [2], "010": [4]})
    text = (
        "file: h.root\ndata: no\nsignals: 500_100\nbackgrounds:\n- <<: {scale: 1e1}\n  name: 010\n"
    )
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    conversion = convert_file(tmp_path / "c.yaml", strict=True)
    assert [sample_of(conversion, name)["data"] for name in ("500_100", "010")] == [[2], [40]]


ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.yaml", "data: a\ndata: b", "line 2: the key 'data' is given twice"),
        ("c.yaml", "data: a\nbackgrounds: *w", "line 2.*quotes"),
        ("c.yaml", "histogram: {sample}", "quotes around text that starts with a brace"),
        ("c.yaml", "cut: !tight", "tag !tight"),
        ("c.yaml", "a: !!python/object/apply:print [1]", "is not read"),
        ("c.yaml", "a: &a [*a]", "nested more than"),
        ("c.yaml", "[" * 40 + "]" * 40, "nested more than"),
        ("c.yaml", ALIASES, "aliases are expanded"),
        ("c.yaml", "# nothing", "keys with values were expected"),
        ("c.yaml", "<html>", "web page"),
        ("c.toml", "data =\N{NO-BREAK SPACE}'a'", "line 1: this has a no-break space"),
        ("c.toml", "data = ", "not valid TOML"),
        ("c.toml", "a = " + "[" * 5000, "nested more than"),
    ],
    ids=range(13),
)
def test_bad_text_is_refused(tmp_path, monkeypatch, name, text, message):
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "0.02")
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        convert_file(tmp_path / name, strict=False)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw[: len(raw) // 2], "truncated: it has only"),
        (lambda raw: raw[:10], "truncated"),
        (lambda raw: b"", "empty"),
        (lambda raw: b"<!DOCTYPE html><title>Sign in</title>", "web page"),
        (lambda raw: b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (lambda raw: raw[:100] + b"\xff" * (len(raw) - 100), "may be damaged"),
    ],
)
def test_a_damaged_root_file_is_named(folder, tmp_path, damage, message):
    (tmp_path / "h.root").write_bytes(damage((folder / "h.root").read_bytes()))
    with pytest.raises(InputError, match=message):
        convert_config(BASIC, tmp_path / "c", strict=False)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (size.HISTOGRAM_BINS, "bins in one histogram"),
        (size.OBJECT_BYTES, "bytes in one object"),
        (size.ALL_HISTOGRAM_BINS, "bins in all histograms"),
    ],
)
def test_sizes_are_limited_unless_the_factor_is_raised(convert, monkeypatch, limit, message):
    monkeypatch.setitem(vars(limit), "default", 3)
    with pytest.raises(InputError, match=f"more than 3 {message}.*PCLIMITS_SIZE_FACTOR"):
        convert()
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "1000")
    assert len(convert().workspace["channels"][0]["samples"]) == 3


def test_the_latest_cycle_is_read(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        for name, value in [("data", 1), ("sig", 2), ("w", 3), ("w", 4)]:
            file[name] = filled([value])
    conversion = convert_config(BASIC | {"backgrounds": "w*"}, tmp_path / "c", strict=False)
    assert sample_of(conversion, "w")["data"] == [4]


def test_a_variance_that_is_nan_is_not_taken_for_zero(tmp_path):
    write_root(tmp_path / "h.root", {"data": [5, 5], "sig": [1, 1], "w": filled([5, 5], [1, nan])})
    with pytest.raises(InputError, match=r"variance of bin 2 .* is nan"):
        convert_config(BASIC | {"backgrounds": "w"}, tmp_path / "c", strict=False)


def test_variances_of_several_axes_stay_with_their_bins(tmp_path):
    grid = [[1, 2, 3], [4, 5, 6]]
    write_root(tmp_path / "h.root", {"data": grid, "sig": grid, "w": filled(grid, grid)})
    conversion = convert_config(BASIC | {"backgrounds": "w"}, tmp_path / "c", strict=False)
    assert sample_of(conversion, "w")["modifiers"][0]["data"] == [1, 2, 3, 4, 5, 6]

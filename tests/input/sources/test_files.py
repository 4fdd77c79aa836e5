"""Files as people save them, damaged files, and files that are too large."""

import contextlib
import functools
import gzip
import io
import json
import tarfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input.packing import as_bytes, tar, write, zipped
from input.specs import add_signal, background, patchset, sample, signal, workspace

from pclimits._api.workspaces import load
from pclimits._errors import InputError
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._options import SourceOptions

BARE = workspace(sample("tt̄ é", [41.0, 17.0]))
SIGNALS = patchset(BARE, {100: [4.0, 6.0]})
RECORD = {"BkgOnly.json": BARE, "a_1.json": add_signal(), "a_2.json": add_signal()}
TEXT = json.dumps(workspace(), indent=1).encode()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
)
def test_encodings_and_awkward_names(tmp_path, encoding):
    def saved(document):
        text = "\n" + json.dumps(document, indent=1, ensure_ascii=False)
        return text.replace("\n", "\r\n").encode(encoding)

    expected = workspace(signal(), *BARE["channels"][0]["samples"])
    base = write(tmp_path / "my résultats: 1/BKG.JSON", saved(BARE))
    for patch in (add_signal(), SIGNALS):
        assert dict(load(base, patch=write(base.with_name("P.JSON"), saved(patch)))) == expected
        assert dict(load(base.parent)) == expected


def changed_patchset(old, new):
    return tar({"b.json": BARE, "p.json": as_bytes(SIGNALS).replace(old, new)})


BAD = {
    "empty": (b"", "empty"),
    "blank": (b" \n", "empty"),
    "HTML": (b"<!DOCTYPE html><html><title>404</title></html>", "HTML page"),
    "gzipped HTML": (gzip.compress(b"\n<html>"), "HTML page"),
    "LFS": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "binary": (bytes(range(256)), "neither JSON nor"),
    "Latin-1": (
        json.dumps(workspace(sample("é", [1])), ensure_ascii=False).encode("latin-1"),
        "UTF-8",
    ),
    "cut short": (TEXT[:200], "ends too early"),
    "trailing comma": (TEXT.replace(b"6.0", b"6.0,"), "line 1.*comma"),
    "comment": (TEXT.replace(b"6.0", b"6.0 // tuned"), "no comments"),
    "Python's repr": (repr(workspace()).encode(), "double quotes"),
    "two documents": (TEXT + TEXT, "one document"),
    "repeated key": (
        TEXT.replace(b'"name": "known",', b'"name": "known", "data": [1, 1],'),
        "'data' appears twice.*'known'",
    ),
    "NaN": (TEXT.replace(b"17.0", b"NaN"), "'known', bin 1.*nan"),
    "overflow": (TEXT.replace(b"17.0", b"1e999"), "'known', bin 1.*inf"),
    "long integer": (TEXT.replace(b"17.0", b"1" * 5000), "digits"),
    "surrogate": (TEXT.replace(b"known", rb"\ud800"), "surrogate"),
    "deep list": (b"[" * 200_000, "nested"),
    "deep object": (b'{"channels":' * 200_000, "nested"),
    "patch": (add_signal(), "is a patch, not a workspace"),
    "patchset": (SIGNALS, "is a patchset, not a workspace"),
    "model": ({"channels": BARE["channels"]}, "Workspace.build"),
    "result": ({"format": "pclimits.limit"}, "saved result"),
    "other JSON": ([1, 2], "not a workspace"),
    "no JSON inside": (tar({"submission.yaml": b"---"}), "no HistFactory JSON"),
    "only patches inside": (zipped({"p.json": add_signal()}), "only patches"),
    "cut tar.gz": (tar(RECORD)[:-30], "cut short"),
    "tar cut between files": (tar(RECORD, "")[:2048], "cut short"),
    "cut zip": (zipped(RECORD)[:-30], "cut short"),
    "wrong checksum": (tar(RECORD)[:-8] + bytes(4) + tar(RECORD)[-4:], "damaged"),
    "compressed again and again": (
        functools.reduce(lambda packed, _: gzip.compress(packed), range(9), TEXT),
        "levels",
    ),
    "Latin-1 in a patchset": (
        tar({"b.json": BARE, "p.json": b"\n\n" + as_bytes(SIGNALS).replace(b"signals", b"\xe9")}),
        "p.json, line 3.*UTF-8",
    ),
    "no digest": (changed_patchset(b"digests", b"other"), "'digests'"),
    "too many values": (changed_patchset(b"[100]", b"[100, 1]"), "'m_100'.*'values'"),
    "NaN in a patchset": (changed_patchset(b"6.0", b"NaN"), "'m_100'.*bin 1.*nan"),
    "two lists of patches": (changed_patchset(b'"patches"', b'"patches": [], "patches"'), "twice"),
    "repeated key beside NaN": (
        changed_patchset(b'"data": [4.0, 6.0]', b'"data": [NaN], "data": [4.0, 6.0]'),
        "twice",
    ),
}


@pytest.mark.parametrize(("content", "message"), BAD.values(), ids=BAD)
def test_bad_file_is_named_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"input.tar.gz.*{message}"):
        load(write(tmp_path / "input.tar.gz", content))


def test_missing_file(tmp_path):
    write(tmp_path / "workspace.json", workspace())
    with pytest.raises(InputError, match=r"no such file.*'workspace\.json'"):
        load(tmp_path / "workspce.json")
    for name in ("", "a\0b", "x" * 5000, str(tmp_path / "no/where")):
        with pytest.raises(InputError, match="no such file"):
            load(name)
    with pytest.raises(InputError, match=r"json\.loads"):
        load(TEXT.decode())


@settings(max_examples=120)
@given(st.sampled_from([tar(RECORD), zipped(RECORD), tar(RECORD, "xz")]), st.data())
def test_damage_to_an_archive_never_changes_a_model(tmp_path_factory, packed, data):
    damaged = bytearray(packed)
    damaged[data.draw(st.integers(0, len(packed) - 1))] ^= data.draw(st.integers(1, 255))
    path = write(tmp_path_factory.getbasetemp() / "damaged", bytes(damaged))
    with contextlib.suppress(InputError):
        assert load(path, signal="a_1") == load(BARE, patch=add_signal())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"[" + b" " * 300_000), "200,000 bytes"),
        (tar({"a.json": b" " * 300_000}, ""), "200,000 bytes"),
        (tar({"a.bin": bytes(150_000), "b.bin": bytes(150_000)}, ""), "200,000 bytes"),
        (zipped({"a.json": b" " * 300_000}), "200,000 bytes"),
        (tar({f"{i}.txt": b"" for i in range(11)}, ""), "10 files"),
        (zipped({f"{i}.txt": b"" for i in range(11)}), "10 files"),
    ],
    ids=["gzip", "tar", "skipped files", "zip", "tar members", "zip members"],
)
def test_size_limits(tmp_path, monkeypatch, content, message):
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "0.0001")
    with pytest.raises(InputError, match=f"too large.*{message}"):
        load(write(tmp_path / "input", content))


def test_extreme_compression_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "0.1")
    path = write(tmp_path / "input", gzip.compress(b"[") + gzip.compress(b" " * 10**6) * 1000)
    with pytest.raises(InputError, match="bytes unpacked for each byte packed"):
        load(path)


def test_patch_that_doubles_the_workspace_again_and_again(monkeypatch):
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "0.01")
    doubling = [{"op": "copy", "from": "/channels", "path": "/channels/-"}] * 60
    with pytest.raises(InputError, match="'copy' operations"):
        load(workspace(background()), patch=doubling)


def test_archive_writes_nothing_and_its_links_stay_inside(tmp_path):
    def linked(target):
        buffer = io.BytesIO(tar({"../x/BkgOnly.json": BARE, "../x/a_1.json": add_signal()}, ""))
        with tarfile.open(fileobj=buffer, mode="a") as archive:
            link = tarfile.TarInfo("../x/a_2.json")
            link.type, link.linkname = tarfile.SYMTYPE, target
            archive.addfile(link)
        return write(tmp_path / "in/record.tar", buffer.getvalue())

    assert [point.name for point in open_catalogue(SourceOptions(linked("a_1.json"))).select()] == [
        "a_1",
        "a_2",
    ]
    assert [path.name for path in tmp_path.rglob("*")] == ["in", "record.tar"]
    with pytest.raises(InputError, match="link to a file that is not in the archive"):
        open_catalogue(SourceOptions(linked(str(write(tmp_path / "outside.json", add_signal())))))

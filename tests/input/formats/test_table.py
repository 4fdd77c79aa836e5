import gzip
from pathlib import Path

import pytest

from pclimits._input.formats import table
from pclimits._input.sources.locate import open_source


def test_every_folder_is_in_the_table():
    folders = {path.parent.name for path in Path(table.__file__).parent.glob("*/__init__.py")}
    assert {entry.folder for entry in table.FORMATS} == folders


@pytest.mark.parametrize(
    ("name", "content", "folder"),
    [
        ("model.xml", b"root\0", "rooworkspace"),
        ("damaged.ROOT", b"rubbish", "rooworkspace"),
        ("model.txt", b"<Combination>", "histfactory_xml"),
        ("damaged.xml", b"rubbish", "histfactory_xml"),
        ("model.toml", b"[channels]", "config"),
        ("model.xml", b'{"distributions": []}', "hs3"),
        ("model.json.gz", gzip.compress(b'{"metadata": {"hs3_version": "0.2"}}'), "hs3"),
        ("model.xml.gz", gzip.compress(b"<Combination>"), None),
        ("model.root", b'{"channels": [], "distributions": []}', None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_content_decides_before_the_suffix(tmp_path, name, content, folder):
    (tmp_path / name).write_bytes(content)
    [document] = open_source(tmp_path / name).documents
    found = table.format_of(document)
    assert (found and found.folder) == folder


def test_a_root_file_is_not_read_whole_to_be_recognised(tmp_path, monkeypatch):
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "1e-5")
    (tmp_path / "events.root").write_bytes(b"root\0" + bytes(100_000))
    [document] = open_source(tmp_path / "events.root").documents
    assert table.format_of(document).folder == "rooworkspace"

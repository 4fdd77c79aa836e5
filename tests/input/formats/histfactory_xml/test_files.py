"""XML files as people keep them: moved, re-encoded, damaged, or written by other tools."""

import codecs
import json
import shutil

import numpy as np
import pyhf
import pyhf.writexml
import pytest
from input.formats.support import (
    NOTED,
    convert_file,
    edit,
    messages,
    model_of,
    sample_of,
    write_root,
    write_xml,
)

import pclimits
from pclimits._errors import InputError


def background(path):
    return sample_of(convert_file(path, strict=True), "bkg")["data"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The XML in analysis/config, the histograms in analysis/data, and the user elsewhere."""
    top = write_xml(tmp_path / "analysis/config")
    (tmp_path / "analysis/data").mkdir()
    (top.parent / "h.root").rename(tmp_path / "analysis/data/h.root")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return top


@pytest.mark.parametrize(
    ("written", "stale"),
    [
        ("../data/h.root", False),
        ("./data/h.root", False),
        ("../analysis/data/h.root", False),
        ("data\\h.root", False),
        ("/home/gone/analysis/data/h.root", True),
        ("C:\\Users\\gone\\data\\h.root", True),
    ],
)
def test_paths_are_found(project, written, stale):
    edit(project.with_name("channel.xml"), "h.root", written)
    edit(project, "channel.xml", "\n    ./config/channel.xml\n  ")
    conversion = convert_file(project, strict=True)
    assert sample_of(conversion, "bkg")["data"] == [100, 10]
    assert ("does not exist" in messages(conversion, NOTED)) == stale


def test_the_working_directory_wins_as_in_root_but_not_silently(project, tmp_path):
    edit(project.with_name("channel.xml"), "h.root", "data/h.root")
    write_root(tmp_path / "elsewhere/data/h.root", {"data": [1, 1], "sig": [2, 2], "bkg": [3, 3]})
    conversion = convert_file(project, strict=False)
    assert sample_of(conversion, "bkg")["data"] == [3, 3]
    assert "different files" in messages(conversion, NOTED)


def test_a_path_that_fits_two_files_is_refused(project):
    edit(project.with_name("channel.xml"), "h.root", "data/h.root")
    write_root(project.parent / "data/h.root", {"bkg": [3, 3]})
    with pytest.raises(InputError, match=r"could be .* which differ"):
        background(project)


def test_two_stale_paths_never_become_one_file(tmp_path):
    path = write_xml(tmp_path, sample='InputFile="/gone/2018/h.root"')
    edit(tmp_path / "channel.xml", '"h.root"', '"/gone/2017/h.root"')
    with pytest.raises(InputError, match="already stands in for gone/2017"):
        background(path)


@pytest.mark.parametrize(
    ("written", "message"),
    [("root://example.invalid//h.root", "remote file"), ("none.root", "none.root was not found")],
)
def test_a_file_that_is_not_here_is_named(tmp_path, written, message):
    with pytest.raises(InputError, match=message):
        background(write_xml(tmp_path, sample=f'InputFile="{written}"'))


SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-declared-utf8": lambda text: f'<?xml version="1.0" encoding="UTF-8"?>\n{text}'.encode(
        "utf-16"
    ),
    "latin1": lambda text: f'<?xml version="1.0" encoding="ISO-8859-1"?>\n{text}'.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank-start": lambda text: f'\n\n<?xml version="1.0"?>\n{text}'.encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_encodings_accents_and_awkward_paths(tmp_path, how):
    folder = tmp_path / "run 2: final"
    path = write_xml(folder)
    edit(folder / "channel.xml", 'Name="SR"', 'Name="région"')
    clean = convert_file(path, strict=True)
    for file in folder.glob("*.xml"):
        file.write_bytes(SAVED[how](file.read_text(encoding="utf-8")))
    path = path.rename(folder / "TOP.XML")
    assert convert_file(path, strict=True) == clean
    assert clean.workspace["channels"][0]["name"] == "région"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"<Combination><Input>a", "line 1: this is not well-formed"),
        (b"<!DOCTYPE html><html><body>404</body></html>", "web page"),
        (b'<Channel Name="a"/>', "top-level file"),
        (b"<Combination/>", "no <Input>"),
        ("<Combination><!-- é --></Combination>".encode("cp1252"), "Save it as UTF-8"),
        (b'<?xml version="1.0" encoding="rot13"?><Combination/>', "encoding that it declares"),
        (b"<Combination>" + b"<Input>" * 10_000, "cannot hold this tag"),
        (
            b'<!DOCTYPE c [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><Combination>&b;</Combination>',
            "entities",
        ),
        (
            b'<!DOCTYPE c [<!ENTITY a SYSTEM "channel.xml">]><Combination>&a;</Combination>',
            "entities",
        ),
        (b'<!DOCTYPE c SYSTEM "own.dtd"><Combination Mode="1&x;"/>', "entities"),
    ],
)
def test_bad_xml_is_refused(tmp_path, content, message):
    (tmp_path / "top.xml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        convert_file(tmp_path / "top.xml", strict=False)


def test_the_dtd_is_never_read(tmp_path):
    path = write_xml(tmp_path)
    (tmp_path / "HistFactorySchema.dtd").write_text('<!ATTLIST Sample HistoPath CDATA "nowhere">')
    assert background(path) == [100, 10]


def test_a_huge_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PCLIMITS_SIZE_FACTOR", "1e-6")
    with pytest.raises(InputError, match="more than 32 bytes of XML"):
        background(write_xml(tmp_path))


def test_xml_that_pyhf_wrote_gives_pyhfs_model_back(tmp_path):
    original = pyhf.simplemodels.correlated_background([5, 6], [50, 60], [54, 63], [47, 55])
    spec = json.loads(json.dumps(pyhf.Workspace.build(original, [51, 58])))
    for folder in ("config", "data"):
        (tmp_path / folder).mkdir()
    text = pyhf.writexml.writexml(spec, tmp_path / "config", tmp_path / "data", "out")
    (tmp_path / "top.xml").write_bytes(text)
    model = model_of(convert_file(tmp_path / "top.xml", strict=True))
    assert model.config.par_order == original.config.par_order
    data = [51, 58, 0]
    assert model.logpdf([1.3, 0.7], data) == pytest.approx(original.logpdf([1.3, 0.7], data))


def test_every_example_converts_wherever_it_lies(shared, tmp_path, monkeypatch):
    folder = shutil.copytree(shared / "histfactory-xml", tmp_path / "moved")
    monkeypatch.chdir(tmp_path)
    tops = [path for path in folder.rglob("*.xml") if "<Combination" in path.read_text()]
    assert len(tops) >= 7
    for path in tops:
        conversion = convert_file(path, strict=False, exact=True)
        for variant in [conversion, *conversion.measurement_variants.values()]:
            if isinstance(variant, InputError):
                raise variant
            workspace = pclimits.load(
                variant.workspace, measurement=variant.workspace["measurements"][0]["name"]
            )
            model = workspace.model()
            assert np.isfinite(
                model.logpdf(model.config.suggested_init(), workspace.data(model))
            ).all()


def test_the_expression_example_is_the_plain_one(shared):
    folder = shared / "histfactory-xml/xmlimport_input/config"
    plain = model_of(convert_file(folder / "example.xml", strict=True))
    roots = model_of(convert_file(folder / "examples/example_Expression.xml", strict=True))
    assert roots.config.par_names == plain.config.par_names
    pars = np.array(plain.config.suggested_init()) + 0.2
    assert roots.expected_data(pars) == pytest.approx(plain.expected_data(pars))


def test_a_file_two_levels_up_is_a_last_resort(project, tmp_path):
    write_root(tmp_path / "h.root", {"data": [1, 1], "sig": [2, 2], "bkg": [3, 3]})
    assert background(project) == [3, 3]
    write_xml(project.parent)
    assert background(project) == [100, 10]

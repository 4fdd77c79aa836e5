"""`load` on inputs that are converted on the way."""

import warnings

import pyhf
import pyhf.writexml
import pytest

from pclimits._api.workspaces import load
from pclimits._errors import PclimitsWarning


def test_xml_written_by_pyhf(repository, tmp_path):
    original = load(repository / "workspaces/counting.json")
    for name in ("config", "data"):
        (tmp_path / name).mkdir()
    xml = pyhf.writexml.writexml(dict(original), tmp_path / "config", tmp_path / "data", "fit")
    (tmp_path / "fit.xml").write_bytes(xml)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PclimitsWarning)
        converted = load(tmp_path / "fit.xml")

    def cls(workspace):
        model = workspace.model()
        return float(pyhf.infer.hypotest(1.0, workspace.data(model), model))

    assert cls(converted) == pytest.approx(cls(original), rel=1e-3)

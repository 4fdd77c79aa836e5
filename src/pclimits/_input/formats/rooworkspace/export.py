"""A RooWorkspace, which only ROOT itself can read, by way of HS3."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from pclimits._errors import InputError

_SCRIPT = Path(__file__).with_name("export_script.py")


def export_hs3(path: Path, names: list[str]) -> tuple[Any, list[str]]:
    """The HS3 document of the file's workspace, and what the export is known to change."""
    lines = (
        "\n  import ROOT"
        f"\n  file = ROOT.TFile({str(path)!r})"
        f"\n  ROOT.RooJSONFactoryWSTool(file.Get({names[0]!r})).exportJSON('model.json')"
    )
    if len(names) > 1:
        raise InputError(
            f"{path} holds several RooWorkspaces: {', '.join(map(repr, names))}. Export the one "
            f"that you want with ROOT, and give pclimits the file model.json:{lines}"
        )
    if not _has_root():
        raise InputError(
            f"{path} holds a RooWorkspace, which only ROOT can read. Run these lines where ROOT "
            f"is installed, and give pclimits the file model.json:{lines}"
        )
    with tempfile.TemporaryDirectory() as folder:
        # -P keeps the script's own folder off the module path.
        command = [sys.executable, "-P", str(_SCRIPT), str(path.resolve()), names[0], folder]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
        try:
            report = json.loads((Path(folder) / "report.json").read_bytes())
            if "lost" in report:
                return json.loads((Path(folder) / "model.json").read_bytes()), report["lost"]
        except (OSError, ValueError):
            report = {"error": f"it stopped with status {done.returncode}"}
    raise InputError(
        f"{path}: ROOT could not export the RooWorkspace {names[0]!r} ({report['error']}). "
        f"Convert the HistFactory XML, or try these lines with another ROOT:{lines}"
    )


def _has_root() -> bool:
    # A folder that happens to be called ROOT is found too, but has no origin.
    spec = importlib.util.find_spec("ROOT") if "ROOT" not in sys.modules else None
    return sys.modules.get("ROOT") is not None or (spec is not None and spec.origin is not None)

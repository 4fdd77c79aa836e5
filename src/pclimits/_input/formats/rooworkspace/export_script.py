"""Run as `python export_script.py FILE NAME FOLDER`: export a RooWorkspace to FOLDER/model.json.

It is a process of its own because ROOT's LLVM may clash with Numba's, and because a damaged
workspace can crash ROOT. FOLDER/report.json lists what the export loses, or why it failed.
"""

import json
import sys
from pathlib import Path


def _export(file: str, name: str, folder: Path) -> list[str]:
    import ROOT

    ROOT.gROOT.SetBatch(True)
    source = ROOT.TFile(file)
    workspace = source.Get(name)
    ROOT.RooJSONFactoryWSTool(workspace).exportJSON(str(folder / "model.json"))
    # The export does not say how a HistoSys is interpolated.
    codes = {
        int(code)
        for function in workspace.allFunctions()
        if function.ClassName() == "PiecewiseInterpolation"
        for code in function.interpolationCodes()
    }
    return [
        f"The histosys interpolation code {code} became the default one. The yields agree at "
        "pulls of 0 and ±1, and differ elsewhere."
        for code in sorted(codes - {4})
    ]


def _main(file: str, name: str, folder: str) -> None:
    report: dict[str, object]
    try:
        report = {"lost": _export(file, name, Path(folder))}
    except Exception as error:  # C++ exceptions arrive under many classes
        report = {"error": (str(error).strip() or type(error).__name__).splitlines()[-1].strip()}
    (Path(folder) / "report.json").write_text(json.dumps(report))


if __name__ == "__main__":
    _main(*sys.argv[1:])

"""A ROOT file. Only one with a RooWorkspace is a model by itself."""

from pclimits._errors import InputError
from pclimits._input.formats.conversion import Conversion
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions
from pclimits._support.suggest import choices_hint


def recognises(document: Document) -> bool:
    return document.raw.startswith(b"root\0")


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.formats.rooworkspace.reader import read_rooworkspace
    from pclimits._input.toolkit.root_files import HISTOGRAM_CLASSES, TREE_CLASSES, RootFiles

    path = document.file
    assert path
    with RootFiles() as files:
        classes = files.open(path).classes
    if workspaces := [name for name, kind in classes.items() if kind == "RooWorkspace"]:
        return read_rooworkspace(path, workspaces, options)
    if histograms := [name for name, kind in classes.items() if kind in HISTOGRAM_CLASSES]:
        raise InputError(
            f"{path} holds histograms, but does not say which is which. Run `pclimits convert` on "
            "it with --data NAME --signal NAME --background NAME -o workspace.json, or write a "
            f"config. {choices_hint(None, histograms)}"
        )
    if TREE_CLASSES.intersection(classes.values()):
        raise InputError(f"{path} holds events. Write a config that says how to bin them.")
    raise InputError(
        f"{path} holds no histogram, tree or RooWorkspace. Is it the right file, and was it "
        "closed by the job that wrote it?"
    )

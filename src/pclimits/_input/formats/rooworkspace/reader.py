"""Reading a RooWorkspace, through a process in which ROOT answers questions about it."""

import importlib.util
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pclimits._errors import InputError
from pclimits._input.common.notes import Notes
from pclimits._input.common.roofit.translate import note_datasets, observed_datasets, translate
from pclimits._input.formats.conversion import Conversion, merge_measurements
from pclimits._input.formats.rooworkspace.comparison import require_same_likelihood
from pclimits._input.formats.rooworkspace.nodes import build_model
from pclimits._input.size_limits import MEASUREMENTS
from pclimits._input.sources.documents import Document
from pclimits._options import FormatOptions
from pclimits._support.wording import choices_hint

_SCRIPT = Path(__file__).with_name("root_script.py")


def read(document: Document, options: FormatOptions) -> Conversion:
    from pclimits._input.common.root_files import HISTOGRAM_CLASSES, TREE_CLASSES, RootFiles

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


def read_rooworkspace(path: Path, names: list[str], options: FormatOptions) -> Conversion:
    def convert(measurement: str) -> Conversion:
        config, data = measurements[measurement]
        notes = Notes(str(path))
        note_datasets(configs[config]["data"], notes)
        found = ask(config=config, data=data)
        hidden = options.blinding().hidden([channel["name"] for channel in found["channels"]])
        ask_blind = partial(ask, config=config, data=data, hidden=sorted(hidden))
        model = build_model(measurement, ask_blind() if hidden else found, notes)
        workspace, draft = translate(model, notes)
        require_same_likelihood(model, workspace, draft, ask_blind, notes)
        return Conversion(workspace, notices=notes.notices(strict=options.strict))

    with asking_root(path, names) as ask:
        configs = ask()
        measurements = _measurements(configs)
        if not measurements:
            raise InputError(
                f"{path}: the RooWorkspace {names[0]!r} has no "
                f"{'dataset for its model' if configs else 'ModelConfig with a pdf'}. Import one."
            )
        MEASUREMENTS.check(len(measurements), str(path))
        return merge_measurements(list(measurements), convert)


def _measurements(configs: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """A ModelConfig and a dataset for each. A copy with another snapshot is the same model."""
    found: dict[str, tuple[str, str]] = {}
    seen: list[Any] = []
    for name in sorted(
        configs, key=lambda name: (not configs[name]["pois"], name != "ModelConfig")
    ):
        config = configs[name]
        if config in seen or (seen and not config["pois"]):
            continue
        seen.append(config)
        for data in observed_datasets(config["data"]):
            title = f"{config['pdf']}_{data}"  # as in ROOT's HS3 export
            found[f"{name}_{data}" if title in found else title] = (name, data)
    return found


@contextmanager
def asking_root(path: Path, names: list[str]) -> Iterator[Callable[..., Any]]:
    """A function that sends its keywords to root_script.py, and returns the answer."""
    lines = (
        f"\n  import ROOT\n  file = ROOT.TFile({str(path)!r})\n  workspace = file.Get({names[0]!r})"
    )
    if not _has_root():
        raise InputError(
            f"{path} holds a RooWorkspace, which only ROOT can read. Install it with `pip install "
            "'pclimits[root]'`. Or run these lines where ROOT is installed, and give pclimits the "
            f"file model.json:{lines}"
            "\n  ROOT.RooJSONFactoryWSTool(workspace).exportJSON('model.json')"
        )
    if len(names) > 1:
        raise InputError(
            f"{path} holds several RooWorkspaces: {', '.join(map(repr, names))}. Copy the one "
            f"that you want to a file of its own:{lines}\n  workspace.writeToFile('model.root')"
        )

    def ask(**request: Any) -> Any:
        assert process.stdin
        assert process.stdout
        try:
            process.stdin.write(json.dumps(request).encode() + b"\n")
            process.stdin.flush()
            reply = json.loads(process.stdout.readline())
        except (OSError, ValueError):
            reply = {"error": "it crashed"}
        if "answer" in reply:
            return reply["answer"]
        cause = reply.get("unsupported") or f"ROOT could not read it ({reply['error']})"
        raise InputError(
            f"{path}: the RooWorkspace {names[0]!r} cannot be converted: {cause}. Only binned "
            "models made of histograms can be read. Give the HistFactory XML that it was made "
            "from, if there is one, or fill histograms from the model and list them in a config."
        )

    # -P keeps the script's own folder off the module path.
    command = [sys.executable, "-P", str(_SCRIPT), str(path.resolve()), names[0]]
    pipe = subprocess.PIPE
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    try:
        yield ask
    finally:
        process.kill()  # it has written nothing, and ROOT is slow to tidy up
        with suppress(OSError):
            process.communicate()


def _has_root() -> bool:
    # A folder that happens to be called ROOT is found too, but has no origin.
    spec = importlib.util.find_spec("ROOT") if "ROOT" not in sys.modules else None
    return sys.modules.get("ROOT") is not None or (spec is not None and spec.origin is not None)

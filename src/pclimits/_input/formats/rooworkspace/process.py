"""The process in which ROOT, which alone can read a RooWorkspace, answers questions about it."""

import importlib.util
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pclimits._errors import InputError

_SCRIPT = Path(__file__).with_name("root_script.py")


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
            f"{path}: the RooWorkspace {names[0]!r} cannot be converted: {cause}. Convert the "
            "HistFactory XML that it was made from, if there is one."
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

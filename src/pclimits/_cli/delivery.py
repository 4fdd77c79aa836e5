"""Printing and saving a result, so that no failure to do so costs it."""

import secrets
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pclimits._cli.console import say, shown, warn
from pclimits._cli.errors import explained
from pclimits._cli.options import Delivery
from pclimits._errors import InputError, Notice, PclimitsError
from pclimits._output.save import save
from pclimits._results.base import Result
from pclimits._support.failures import is_interrupt

_WHOLE = (".json", ".root")


def deliver(result: Result, delivery: Delivery, said: Sequence[Notice] = ()) -> None:
    """Every output is tried. If one fails, the error says where the whole result is."""
    failures: list[Exception] = []
    written: list[Path] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if is_interrupt(error):
                raise
            failures.append(explained(error) or error)

    with attempt():
        say(shown(result, as_json=delivery.as_json))
    with attempt():
        warn(notice for notice in result._view().warnings if notice not in said)
    for output in delivery.output:
        with attempt():
            save(result, output)
            written.append(output)

    # A reader that has closed the pipe, as `head` does, has all that it wants.
    if real := [error for error in failures if not isinstance(error, BrokenPipeError)]:
        bugs = [error for error in real if not isinstance(error, PclimitsError)]
        failure = bugs[0] if bugs else InputError("\n".join(map(str, real)))
        failure.add_note(_rescue(result, delivery, written))
        raise failure
    if failures:
        raise failures[0]


def _rescue(result: Result, delivery: Delivery, written: list[Path]) -> str:
    whole = next((path for path in written if path.suffix.lower() in _WHOLE), None)
    if whole := whole or _save_anywhere(result):
        missing = [word for path in delivery.output if path not in written for word in ("-o", path)]
        command = shlex.join(map(str, ["pclimits", "export", whole, *missing]))
        return f"The result is saved in {whole}. To finish without computing again: {command}"
    return (
        "No other folder takes the result either. Save this as a .json file, and give it to "
        f"`pclimits export`:\n{shown(result, as_json=True)}"
    )


def _save_anywhere(result: Result) -> Path | None:
    for folder in (Path.cwd, Path.home, tempfile.gettempdir):
        with suppress(InputError, OSError, RuntimeError):  # the last if there is no home
            path = Path(folder(), f"pclimits-result-{secrets.token_hex(4)}.json")
            save(result, path)
            return path
    return None

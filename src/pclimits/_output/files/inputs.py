"""Keeping outputs off the files that a command has read."""

import os
from pathlib import Path

from pclimits._support.atomic import also_an_input
from pclimits._support.reads import was_read


def check_not_read(path: str | os.PathLike[str]) -> None:
    """An earlier result may be replaced: in a folder of models it is read, but never used.

    The commands that do use results name them to `check_not_input`.
    """
    if was_read(path):
        from pclimits._output.files.reading import is_result

        if not is_result(Path(path)):
            raise also_an_input(path)

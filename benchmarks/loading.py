"""What each shortcut in the loading of a grid's point saves, by taking it out."""

import gc
import time
from unittest import mock

from harness import duration, print_table, ratio

from pclimits._input.catalogue import background, workspace
from pclimits._input.catalogue.listing import open_catalogue
from pclimits._input.digests import KnownSamples
from pclimits._options import ModelOptions, SourceOptions

POINTS, ROUNDS = 5, 3
WITHOUT = {
    "The collector left on": lambda: mock.patch.object(gc, "disable"),
    "pyhf's copy of the specification": lambda: mock.patch.object(workspace, "_Unshared", dict),
    "Every sample checked again": lambda: mock.patch.object(
        background.Background, "_known", property(lambda _: KnownSamples(()))
    ),
}


def _seconds(catalogue):
    started = time.process_time()
    for signal in catalogue.select()[:POINTS]:
        catalogue.background(signal.background).workspace(signal, ModelOptions()).model()
    return (time.process_time() - started) / POINTS


def shortcuts(data, scratch, cap):
    rows = []
    for archive in ("sbottom.tar.gz", "1Lbb.tar.gz"):
        catalogue = open_catalogue(SourceOptions(data / archive))
        usual = min(_seconds(catalogue) for _ in range(ROUNDS))
        rows.append([archive, duration(usual)])
        for removed in WITHOUT.values():
            with removed():
                rows[-1].append(ratio(min(_seconds(catalogue) for _ in range(ROUNDS)) / usual))
    print_table("Loading a point", ["", "A point", *WITHOUT], rows)

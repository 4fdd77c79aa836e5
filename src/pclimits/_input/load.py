"""From a source to the one checked workspace that the options choose."""

from typing import TYPE_CHECKING

from pclimits._input.catalogue.listing import open_catalogue
from pclimits._options import SourceOptions

if TYPE_CHECKING:
    import pyhf


def load_workspace(options: SourceOptions) -> "pyhf.Workspace":
    catalogue = open_catalogue(options)
    signal = catalogue.select_one(options.region, options.signal)
    return catalogue.background(signal.background).workspace(signal, options)

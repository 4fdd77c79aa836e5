"""Which part of a blind study's data is real."""

from typing import NamedTuple


class Mask(NamedTuple):
    """The `channels`, of `bins` bins, hold Asimov data. `unseen` free factors act only there."""

    channels: tuple[str, ...]
    bins: int
    unseen: int

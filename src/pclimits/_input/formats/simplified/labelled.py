"""Vectors and matrices with the labels of their bins, and how to bring them into one order."""

import re
from dataclasses import dataclass, replace

import numpy as np

from pclimits._input.common.binned import Floats
from pclimits._input.common.notes import Notes
from pclimits._input.formats.simplified.build import Numbers
from pclimits._input.sources.textfile import NUMBER

_FILLER = re.compile(r"(?i)^(bin|region|sr)[\s_-]*(?=\d)")


@dataclass(frozen=True)
class Labelled(Numbers):
    """Numbers with the labels of their bins.

    `errors` has the rows up and down, if the source gives any.
    """

    labels: list[str] | None = None
    errors: Floats | None = None


def key_of(label: str) -> str:
    """'Bin 3', 'SR3' and '3.0' are one bin."""
    words = _FILLER.sub("", label).casefold().split()
    return " ".join(repr(float(word)) if NUMBER.fullmatch(word) else word for word in words)


def positions(labels: list[str], wanted: list[str]) -> list[int] | None:
    """Where each wanted label stands, if the two lists name the same bins, each once."""
    place = {key_of(label): index for index, label in enumerate(labels)}
    keys = [key_of(label) for label in wanted]
    if not len(place) == len(labels) == len(keys) or place.keys() != set(keys):
        return None
    return [place[key] for key in keys]


def aligned(item: Labelled, model: Labelled, notes: Notes) -> Labelled:
    """Put the numbers in the order of `model`'s bins."""
    if not item.labels or not model.labels or item.labels == model.labels:
        return item
    if (order := positions(item.labels, model.labels)) is None:
        notes.noted(
            f"The bins have other labels than in {model.name}, which begin with "
            f"{model.labels[0]!r}. They are taken to be in the same order: check that.",
            f"{item.name}, which begins with {item.labels[0]!r}",
        )
        return item
    return replace(
        item,
        values=item.values[np.ix_(*[order] * item.values.ndim)],
        labels=model.labels,
        errors=None if item.errors is None else item.errors[:, order],
    )

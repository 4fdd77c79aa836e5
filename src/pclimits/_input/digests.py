"""The digest that `pyhf.utils.digest` gives, without importing pyhf, and reusing unchanged text."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

# The levels above a sample: the workspace, its channels, a channel, and that one's samples.
_SAMPLE_DEPTH = 4
_ABOVE_SAMPLES = ("channels", "samples")

_ENCODER = json.JSONEncoder(sort_keys=True, ensure_ascii=False)


def canonical(value: Any) -> bytes:
    return _ENCODER.encode(value).encode()


def digest(spec: Any, algorithm: str = "sha256") -> str:
    return hashlib.new(algorithm, canonical(spec), usedforsecurity=False).hexdigest()


class KnownSamples:
    """Samples that have passed their checks, recognised by their contents.

    The points of a grid share most of their samples, which need not be checked and written out
    for a digest again at each point. `benchmarks/run.py loading` shows what that saves.
    """

    def __init__(self, samples: Iterable[Any]) -> None:
        self._texts = {key: canonical(sample) for sample in samples if (key := snapshot(sample))}

    def __contains__(self, sample: object) -> bool:
        return snapshot(sample) in self._texts

    def digest(self, spec: Any) -> str:
        """The same as `digest(spec)`."""
        return hashlib.sha256(b"".join(self._pieces(spec, _SAMPLE_DEPTH))).hexdigest()

    def _pieces(self, value: Any, depth: int) -> Iterator[bytes]:
        if depth and isinstance(value, dict):
            yield b"{"
            for index, key in enumerate(sorted(value)):
                yield (b", " if index else b"") + canonical(key) + b": "
                yield from self._pieces(value[key], depth - 1 if key in _ABOVE_SAMPLES else 0)
            yield b"}"
        elif depth and isinstance(value, list):
            yield b"["
            for index, item in enumerate(value):
                if index:
                    yield b", "
                yield from self._pieces(item, depth - 1)
            yield b"]"
        else:
            yield self._texts.get(snapshot(value)) or canonical(value)


def snapshot(value: Any) -> bytes:
    """The contents in a form that is quick to make and compare; empty if they have none such."""
    try:
        return msgspec.msgpack.encode(value)
    except (TypeError, ValueError, OverflowError, RecursionError):  # an array, or a huge integer
        return b""

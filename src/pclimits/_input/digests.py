"""The digest that `pyhf.utils.digest` gives, without importing pyhf, and reusing unchanged text."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

# The levels above a sample: the workspace, its channels, a channel, and that one's samples.
_SAMPLE_DEPTH = 4

_ENCODER = json.JSONEncoder(sort_keys=True, ensure_ascii=False)


def canonical(value: Any) -> bytes:
    return _ENCODER.encode(value).encode()


def digest(spec: Any, algorithm: str = "sha256") -> str:
    return hashlib.new(algorithm, canonical(spec), usedforsecurity=False).hexdigest()


def digest_reusing(spec: Any, texts: Mapping[int, bytes]) -> str:
    """`digest(spec)`, where `texts` has the `canonical` text of some samples under their `id`."""
    return hashlib.sha256(b"".join(_pieces(spec, texts, _SAMPLE_DEPTH))).hexdigest()


def _pieces(value: Any, texts: Mapping[int, bytes], depth: int) -> Iterator[bytes]:
    if depth and isinstance(value, dict):
        yield b"{"
        for index, key in enumerate(sorted(value)):
            yield (b", " if index else b"") + canonical(key) + b": "
            yield from _pieces(
                value[key], texts, depth - 1 if key in ("channels", "samples") else 0
            )
        yield b"}"
    elif depth and isinstance(value, list):
        yield b"["
        for index, item in enumerate(value):
            if index:
                yield b", "
            yield from _pieces(item, texts, depth - 1)
        yield b"]"
    else:
        yield texts.get(id(value)) or canonical(value)

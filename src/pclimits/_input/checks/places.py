"""Naming a place in a workspace, for a message."""

from typing import Any

Spec = dict[str, Any]


def place(
    channel: str, sample: str | None = None, modifier: Spec | None = None, index: int | None = None
) -> str:
    parts = [f"channel {channel!r}"]
    if sample is not None:
        parts.append(f"sample {sample!r}")
    if modifier is not None:
        parts.append(f"{modifier['type']} {modifier['name']!r}")
    if index is not None:
        parts.append(f"bin {index} (counting from 0)")
    return ", ".join(parts)


def describe(source: str | None, region: str | None, signal: str | None) -> str:
    """One model of a file that may hold many."""
    parts = [source or "the workspace"]
    if region is not None:
        parts.append(f"region {region!r}")
    if signal is not None:
        parts.append(f"signal {signal!r}")
    return ", ".join(parts)

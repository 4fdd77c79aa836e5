"""Dividing work among batch jobs."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pclimits._errors import InputError


class Shard(NamedTuple):
    """Part `number` of `total`, counted from 1."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def share(self, size: int) -> range:
        return range(size * (self.number - 1) // self.total, size * self.number // self.total)


def parse_shard(text: str) -> Shard:
    """0/N is N/N, so that job numbers from 0 (HTCondor) and from 1 both make a whole set."""
    match = re.fullmatch(r"\s*(\d{1,7})\s*/\s*(\d{1,7})\s*", text)
    if not match or not 0 <= int(match[1]) <= int(match[2]) > 0:
        raise InputError(f"--shard is {text!r}. Give I/N, such as 3/20, with I from 1 to N.")
    return Shard(int(match[1]) or int(match[2]), int(match[2]))


def check_complete(shards: Sequence[tuple[str, Shard]], *, allow_missing: bool) -> None:
    """Refuse shards that are repeated, missing, or of different runs.

    `shards` pairs the name of each file with the shard that it holds.
    """
    first_name, first = shards[0]
    for name, shard in shards:
        if shard.total != first.total:
            raise InputError(
                f"{name} is shard {shard}, but {first_name} is shard {first}. "
                "Merge the shards of one run."
            )
    times = Counter(shard for _, shard in shards)
    for shard, count in times.items():
        if count > 1:
            names = " and ".join(name for name, other in shards if other == shard)
            raise InputError(f"Shard {shard} is repeated, in {names}. Give each shard once.")
    missing = [str(s) for i in range(first.total) if (s := Shard(i + 1, first.total)) not in times]
    if missing and not allow_missing:
        listed = ", ".join(missing[:20]) + (", ..." if len(missing) > 20 else "")
        raise InputError(
            f"{len(missing)} of {first.total} shards are missing: {listed}. "
            "Run them, or merge with --allow-missing."
        )

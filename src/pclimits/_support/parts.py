"""Samples that are terms of another's yield. They may be negative, and only the sum has meaning.

pyhf's JSON has no place to say so but the name.
"""

import re

_PART = re.compile(r" \[[^\]]+ part\]$")


def part_name(whole: str, role: str) -> str:
    return f"{whole} [{role} part]"


def is_part(sample: str) -> bool:
    return _PART.search(sample) is not None


def whole_name(sample: str) -> str:
    return _PART.sub("", sample)

"""Limits on the size of an input, far above those of published analyses."""

import math
import os
from dataclasses import dataclass

from pclimits._errors import InputError

FACTOR_VARIABLE = "PCLIMITS_SIZE_FACTOR"


@dataclass(frozen=True)
class Limit:
    default: int
    what: str
    remedy: str = ""

    def value(self) -> int:
        text = os.environ.get(FACTOR_VARIABLE, "").strip() or "1"
        try:
            factor = float(text)
        except ValueError:
            factor = math.nan
        if not 0 < factor < 1e12:
            raise InputError(f"{FACTOR_VARIABLE} is {text!r}. Set it to a positive number, as 10.")
        return math.ceil(self.default * factor)

    def check(self, amount: int, name: str | None = None) -> None:
        if amount > self.value():
            raise InputError(
                f"{f'{name}: ' if name else ''}too large, with more than {self.value():,} "
                f"{self.what}. {self.remedy}If that is as it should be and the memory allows, set "
                f"{FACTOR_VARIABLE}=10 to raise the limits tenfold."
            )


UNPACKED_BYTES = Limit(2_000_000_000, "bytes once unpacked")
# Published likelihoods expand about 20 times. This applies only past a twentieth of the above.
EXPANSION = Limit(500, "bytes unpacked for each byte packed")
MEMBERS = Limit(100_000, "files")
COPIED_BYTES = Limit(20_000_000, "bytes duplicated by 'copy' operations")
BINS = Limit(100_000, "bins")
PARAMETERS = Limit(100_000, "parameters")
# pyhf fills several dense tensors of this many entries, however few of them matter.
CELLS = Limit(50_000_000, "entries in pyhf's tensors (modifiers × samples × bins)")

XML_BYTES = Limit(32_000_000, "bytes of XML")
MEASUREMENTS = Limit(1_000, "measurements", "Split the file. ")
CONFIG_BYTES = Limit(4_000_000, "bytes of config")
EVENT_BYTES = Limit(200_000_000, "bytes of events")
CONFIG_VALUES = Limit(500_000, "values once its aliases are expanded", "Use name patterns. ")
ROOT_OBJECTS = Limit(1_000_000, "objects", "Copy what the model needs to a smaller file. ")
OBJECT_BYTES = Limit(256_000_000, "bytes in one object", "Write it with fewer bins. ")
VARIATIONS = Limit(1_000_000, "variations")
HISTOGRAM_BINS = Limit(1_000_000, "bins in one histogram")
ALL_HISTOGRAM_BINS = Limit(50_000_000, "bins in all histograms", "Use fewer bins or variations. ")
FORMULA_CHARACTERS = Limit(10_000, "characters in a formula")
FORMULA_TERMS = Limit(64, "terms in a product of functions")
# Depths do not grow with the factor: Python's stack does not.
NESTING = 32
FORMULA_DEPTH = 200

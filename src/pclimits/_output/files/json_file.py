"""Results as JSON text, and back. ROOT files hold the same text."""

import json
import re
from typing import Any

from pclimits._errors import InputError
from pclimits._results.base import Result
from pclimits._results.coverage import CoverageResult
from pclimits._results.document import DocumentError, decode
from pclimits._results.fit import FitResult
from pclimits._results.grid import GridResult
from pclimits._results.hypotest import HypotestResult
from pclimits._results.limit import IntervalResult, LimitResult

KINDS: tuple[type[Result], ...] = (
    LimitResult, IntervalResult, HypotestResult, CoverageResult, GridResult, FitResult,
)  # fmt: skip

# A list of numbers that `indent` has spread over lines. Strings hold no raw line ends.
_SPREAD_NUMBERS = re.compile(r"\[\n[-+.,0-9eEnul\s]*\]")


def to_json(result: Result) -> str:
    text = json.dumps(result.to_dict(), indent=1, allow_nan=False)
    return _SPREAD_NUMBERS.sub(lambda found: f"[{' '.join(found[0][1:-1].split())}]", text) + "\n"


def from_json(text: str, name: str) -> Any:
    remedy = "Give a .json or .root file that pclimits wrote with -o or save()."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: this is not whole, valid JSON ({error}). {remedy}") from None
    found = document.get("format") if isinstance(document, dict) else None
    kind = next((kind for kind in KINDS if kind.format == found), None)
    if kind is None:
        raise InputError(f"{name}: this is not a pclimits result. {remedy}")
    if document.get("version") not in range(1, kind.version + 1):
        raise InputError(
            f"{name}: its format version is {document.get('version')}, and this pclimits reads "
            f"up to {kind.version}. Upgrade pclimits."
        )
    try:
        return decode(kind, document, "")
    except DocumentError as error:
        raise InputError(f"{name}: {error}, so the file has been changed. {remedy}") from None

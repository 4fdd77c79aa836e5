"""Which file of a HEPData record holds its likelihoods.

The record's tags cannot decide. HEPData retags a file as HS3 if its description has that word, and
`record.analyses` describes the latest version, whichever was asked for. They only add candidates.
"""

import re
from dataclasses import dataclass
from typing import Any

from pclimits._errors import InputError

FILE_DOI = re.compile(r"10\.17182/hepdata\.\d+\.v\d+/r\d+", re.ASCII)
_MODEL_FILE = re.compile(r"\.(tar|tgz|zip|json)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_MODEL_WORDS = re.compile(
    r"histfactory|likelihood|pyhf|workspace|hs3|hs³|bkgonly|patchset|llh"
    r"|(statistical|probability|fit|full)[\s_-]*model",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _File:
    doi: str
    name: str
    description: str

    def __str__(self) -> str:
        about = " ".join(self.description.split())
        return f"{self.doi} ({self.name!r})" + (f": {about[:100]!r}" if about else "")


def likelihoods_of(record: dict[str, Any], doi: str, page: str) -> tuple[str, str]:
    """The DOI and the name of the one file that can be meant. `record` is the JSON of `page`."""
    files = [
        _File(entry["doi"], entry["filename"], str(entry.get("description") or ""))
        for entry in _objects(record.get("resources_with_doi"))
        if FILE_DOI.fullmatch(str(entry.get("doi")))
        and _MODEL_FILE.search(str(entry.get("filename")))
    ]
    about = record.get("record")
    analyses = _objects(about.get("analyses")) if isinstance(about, dict) else []
    tagged = [
        item.get("filename") for item in analyses if item.get("type") in ("HistFactory", "HS3")
    ]
    likely = [
        f for f in files if f.name in tagged or _MODEL_WORDS.search(f"{f.name} {f.description}")
    ]
    if len(likely) == 1 and "simplif" in f"{likely[0].name} {likely[0].description}".lower():
        likely = files  # the full one may be any of the others
    if len(likely) == 1:
        return likely[0].doi, likely[0].name
    listed = "".join(f"\n  {file}" for file in likely or files)
    raise InputError(
        f"{doi}: this DOI names a whole record, not an archive, and the record lists "
        f"{'several files that may be' if likely else 'no file of'} likelihoods. Give the DOI of "
        f"one file, which ends in /r and a number:{listed or f' see the Resources at {page}.'}"
    )


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []

"""HEPData DOIs, and the cache of the files that they name."""

import json
import os
import re
from pathlib import Path
from urllib.parse import unquote

from pclimits._errors import InputError
from pclimits._origin import Download
from pclimits._support.files import replacing

CACHE_VARIABLE = "PCLIMITS_CACHE_DIR"
RESOLVER_VARIABLE = "PCLIMITS_DOI_URL"
_RESOLVER = "https://doi.org"

_DOI = re.compile(
    r"(?:doi:\s*|(?:https?://)?(?:dx\.|www\.)?doi\.org/)?"
    r"(10\.17182/hepdata\.\d{1,12}(?:\.v\d{1,4})?(?:/[rt]\d{1,6})?)/?",
    re.IGNORECASE | re.ASCII,
)


def parse_doi(text: str) -> str | None:
    """The bare HEPData DOI that `text` is, as a name or a doi.org address; otherwise None."""
    match = _DOI.fullmatch(unquote(text.strip()))
    return match[1].lower() if match else None


def cache_folder() -> Path:
    if folder := os.environ.get(CACHE_VARIABLE):
        return Path(folder).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("pclimits", appauthor=False)


def fetch(
    doi: str,
    *,
    refresh: bool = False,
    timeout: float = 30.0,
    retries: int = 3,
    progress: bool = True,
) -> tuple[Path, Download]:
    """The cached file that a HEPData DOI names, and which file that is. Downloads it if need be.

    A DOI of a whole record stands for the record's one file of likelihoods; without a version,
    for that of the latest version at the time of the download. `timeout` is the longest silence,
    in seconds, and `retries` counts the attempts after the first.
    """
    bare = parse_doi(doi)
    if bare is None:
        raise InputError(
            f"{doi}: not a HEPData DOI. Copy it from the record's page; it looks like "
            "10.17182/hepdata.89408.v3/r2."
        )
    if "/t" in bare:
        raise InputError(
            f"{bare}: this DOI names a table of results. Give that of the likelihoods, which ends "
            f"in /r and a number, or that of the record, {bare.rsplit('/', 1)[0]}."
        )
    names_a_file = "/r" in bare
    known = _remembered(bare) or (Download(bare) if names_a_file else None)
    # Path's is_file raises if it is not permitted.
    if known and not refresh and os.path.isfile(_cached(known.doi)):  # noqa: PTH113
        return _cached(known.doi), known

    from pclimits._input.sources.download import Client

    resolver = os.environ.get(RESOLVER_VARIABLE, "").strip().rstrip("/") or _RESOLVER
    client = Client(bare, resolver, timeout=timeout, retries=retries, progress=progress)
    doi, name = (bare, None) if names_a_file else client.resolve()
    target = _cached(doi)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{target.parent}: the cache cannot be made ({error.strerror}). "
            f"Set {CACHE_VARIABLE} to a folder that you can write to."
        ) from None
    with replacing(target) as scratch:
        sent_as = client.download(doi, scratch)
    download = Download(doi, name or sent_as)
    for key in {bare, doi}:
        with replacing(_note_of(key)) as scratch:
            scratch.write_text(json.dumps({"version": 1, "doi": doi, "file": download.file}))
    return target, download


def _cached(doi: str) -> Path:
    return cache_folder() / "hepdata" / doi.split("/", 1)[1].replace("/", "-")


def _note_of(doi: str) -> Path:
    """It says which file the DOI led to."""
    return Path(f"{_cached(doi)}.about")


def _remembered(doi: str) -> Download | None:
    try:
        note = json.loads(_note_of(doi).read_bytes())
    except (OSError, ValueError):
        return None
    match note:
        case {"version": 1, "doi": str(found), "file": str() | None as file} if parse_doi(found):
            return Download(found, file)
    return None

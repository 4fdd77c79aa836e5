"""Downloading from HEPData by way of a DOI resolver.

A file's DOI redirects to a landing page, which sends the file itself if the Accept header names
its type, and otherwise status 406 with that type. A record's DOI leads to the record's page,
whose `format=json` lists the DOIs of its files.
"""

import http.client
import json
import re
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode, urlsplit

from pclimits._errors import InputError
from pclimits._input.size_limits import UNPACKED_BYTES
from pclimits._input.sources import jsonfile, unpack
from pclimits._support.progress import progress_bar
from pclimits._version import __version__

_T = TypeVar("_T")

_ARCHIVES = "application/x-tar, application/zip"
_TRANSIENT = frozenset({408, 429, 500, 502, 503, 504})
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 30.0
_METADATA_BYTES = 50_000_000
_RESOURCE_DOI = re.compile(r"10\.17182/hepdata\.\d+\.v\d+/r\d+", re.ASCII)
_MODEL_FILE = re.compile(r"\.(tar|tgz|zip|json)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_MODEL_WORDS = re.compile(r"histfactory|likelihood|pyhf|workspace", re.IGNORECASE)


class _WebPage(Exception):
    """A page for people came in place of a file."""

    def __init__(self, url: str) -> None:
        self.url = url


class _Redirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(
        self, request: urllib.request.Request, fp: Any, code: int, msg: str, headers: Any, url: str
    ) -> urllib.request.Request | None:
        if urlsplit(url).scheme not in ("https", request.type):
            fp.close()
            raise InputError(
                f"{request.full_url} redirects to {url!r}, which is not secure. Download the "
                "file in a browser if you trust it, and give its path."
            )
        return super().redirect_request(request, fp, code, msg, headers, url)


class Client:
    """The download of one DOI."""

    def __init__(
        self, doi: str, resolver: str, *, timeout: float, retries: int, progress: bool
    ) -> None:
        self._doi, self._resolver = doi, resolver
        self._timeout, self._retries, self._progress = timeout, retries, progress
        self._opener = urllib.request.build_opener(_Redirects)

    def download(self, target: Path) -> None:
        """Write the file to `target`, or raise `InputError`."""
        try:
            self._download(self._doi, target)
        except urllib.error.HTTPError as error:
            error.close()
            remedy = (
                "Check the DOI, with its version, on the record's page."
                if error.code in (404, 410)
                else "Try again later, or download the file in a browser and give its path."
            )
            raise InputError(
                f"{self._doi}: {error.url} answered with status {error.code}. {remedy}"
            ) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", None) or error
            raise InputError(
                f"{self._doi}: the download failed ({cause}). Check the connection and any proxy, "
                "or download the file elsewhere and give its path."
            ) from None

    def _download(self, doi: str, target: Path) -> None:
        try:
            self._negotiate(f"{self._resolver}/{doi}", target)
        except _WebPage as page:
            if not _RESOURCE_DOI.fullmatch(doi):
                self._download(self._likelihoods_of(page.url), target)
                return
            try:
                self._save(_with_query(page.url, view="true"), "*/*", target)
            except _WebPage:
                raise InputError(
                    f"{doi}: {page.url} sent an HTML page in place of the file. Try again later, "
                    "or download the file in a browser and give its path."
                ) from None

    def _negotiate(self, url: str, target: Path) -> None:
        try:
            self._save(url, _ARCHIVES, target)
        except urllib.error.HTTPError as error:
            if error.code != 406:
                raise
            with error:
                kind = _json_object(error.read(_METADATA_BYTES)).get("file_mimetype")
            # Ask the landing page itself: the resolver answers some types with its own metadata.
            self._save(error.url, kind if isinstance(kind, str) else "*/*", target)

    def _save(self, url: str, accept: str, target: Path) -> None:
        def receive(response: http.client.HTTPResponse) -> None:
            expected = response.length
            UNPACKED_BYTES.check(expected or 0, self._doi)
            chunk = response.read(4096)
            if jsonfile.opening(chunk).startswith("<"):
                raise _WebPage(response.url)
            received = 0
            with (
                target.open("wb") as file,
                progress_bar(self._doi, expected, show=self._progress, in_bytes=True) as advance,
            ):
                while chunk:
                    received += file.write(chunk)
                    UNPACKED_BYTES.check(received, self._doi)
                    advance(len(chunk))
                    chunk = response.read(1 << 16)
            if expected is not None and received < expected:
                raise ConnectionError(f"it broke off after {received:,} of {expected:,} bytes")

        self._request(url, accept, receive)
        # Without a length, only the contents can show that the file came whole.
        with target.open("rb") as file:
            members = unpack.read_stream(file, self._doi)
        if len(members) == 1 and not members[0].path:
            if jsonfile.opening(members[0].raw)[:1] not in ("{", "["):
                members = []
            else:
                jsonfile.parse(members[0].raw, self._doi)
        if not members:
            raise InputError(
                f"{self._doi}: this file is neither JSON nor an archive that holds any. Give the "
                "DOI of the likelihoods, from the 'Resources' of the record."
            )

    def _likelihoods_of(self, page: str) -> str:
        """The DOI of the one file of likelihoods in the record at `page`."""
        url = _with_query(page, format="json")
        record = _json_object(
            self._request(url, "application/json", lambda reply: reply.read(_METADATA_BYTES))
        )
        files = [
            entry
            for entry in _objects(record.get("resources_with_doi"))
            if _RESOURCE_DOI.fullmatch(str(entry.get("doi")))
            and _MODEL_FILE.search(str(entry.get("filename")))
        ]
        about = record.get("record")
        analyses = _objects(about.get("analyses")) if isinstance(about, dict) else []
        tagged = [entry.get("filename") for entry in analyses if entry.get("type") == "HistFactory"]
        likely = [entry for entry in files if entry["filename"] in tagged] or [
            entry
            for entry in files
            if _MODEL_WORDS.search(f"{entry['filename']} {entry.get('description')}")
        ]
        if len(likely) == 1:
            return str(likely[0]["doi"])
        listed = "; ".join(f"{entry['doi']} ({entry['filename']!r})" for entry in likely or files)
        raise InputError(
            f"{self._doi}: this DOI names a whole record, not an archive, and the record lists "
            f"{'several files' if likely else 'no file'} of likelihoods. Give the DOI of one file, "
            f"which ends in /r and a number: {listed or f'see the Resources at {page}'}."
        )

    def _request(self, url: str, accept: str, use: Callable[[http.client.HTTPResponse], _T]) -> _T:
        headers = {"Accept": accept, "User-Agent": f"pclimits/{__version__}"}
        attempt = 0
        while True:
            pause = _FIRST_PAUSE * 2**attempt
            try:
                request = urllib.request.Request(url, headers=headers)
                with self._opener.open(request, timeout=self._timeout) as response:
                    return use(response)
            except urllib.error.HTTPError as error:
                if error.code not in _TRANSIENT or attempt >= self._retries:
                    raise
                error.close()
                if (wait := error.headers.get("Retry-After", "")).isdecimal():
                    pause = int(wait)
            except (OSError, http.client.HTTPException):
                if attempt >= self._retries:
                    raise
            time.sleep(min(pause, _LONGEST_PAUSE))
            attempt += 1


def _with_query(url: str, **added: str) -> str:
    parts = urlsplit(url)
    query = {key: value for key, value in parse_qsl(parts.query) if key != "landing_page"}
    return parts._replace(query=urlencode(query | added)).geturl()


def _json_object(raw: bytes) -> dict[str, Any]:
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []

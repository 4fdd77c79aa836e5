"""Downloading from HEPData by way of a DOI resolver.

A file's DOI redirects to a landing page, which sends the file itself if the Accept header names
its type, and otherwise status 406 with that type. A record's DOI leads to the record's page,
whose `format=json` lists the DOIs of its files.
"""

import json
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.message import Message
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from pclimits._errors import InputError
from pclimits._input.size_limits import UNPACKED_BYTES
from pclimits._input.sources import jsonfile, unpack
from pclimits._support.progress import progress_bar
from pclimits._version import __version__

_T = TypeVar("_T")

_ARCHIVES = "application/x-tar, application/zip"
_TRANSIENT = frozenset({408, 429, 500, 502, 503, 504})
_MOST_REDIRECTS = 10  # a DOI takes three or four
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 30.0
_METADATA_BYTES = 50_000_000
_BUNDLE_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")

FILE_DOI = re.compile(r"10\.17182/hepdata\.\d+\.v\d+/r\d+", re.ASCII)
_MODEL_FILE = re.compile(r"\.(tar|tgz|zip|json)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_MODEL_WORDS = re.compile(
    r"histfactory|likelihood|pyhf|workspace|hs3|hs³|bkgonly|patchset|llh"
    r"|(statistical|probability|fit|full)[\s_-]*model",
    re.IGNORECASE,
)


class _WebPage(Exception):
    """A page for people came in place of a file."""

    def __init__(self, url: str) -> None:
        self.url = url


class _Status(Exception):
    def __init__(self, response: requests.Response) -> None:
        self.code, self.url = response.status_code, response.url
        self.retry_after = response.headers.get("Retry-After", "")
        self.details = _json_object(response) if self.code == 406 else {}


class Client:
    """The requests for one DOI. Every failure is an `InputError`."""

    def __init__(
        self, doi: str, resolver: str, *, timeout: float, retries: int, progress: bool
    ) -> None:
        self._doi, self._resolver = doi, resolver
        self._timeout, self._retries, self._progress = timeout, retries, progress

    def resolve(self) -> tuple[str, str]:
        """Find the DOI and the name of a record's one file of likelihoods."""
        with self._explaining():
            page = self._request(f"{self._resolver}/{self._doi}", "text/html", lambda r: r.url)
            url = _with_query(page, format="json")
            record = self._request(url, "application/json", _json_object)
        return likelihoods_of(record, self._doi, page)

    def download(self, doi: str, target: Path) -> str | None:
        """Write the file with this DOI to `target`, and return its name if the server tells."""
        with self._explaining():
            try:
                return self._negotiate(f"{self._resolver}/{doi}", target)
            except _WebPage as page:
                try:
                    return self._save(_with_query(page.url, view="true"), "*/*", target)
                except _WebPage:
                    raise InputError(
                        f"{doi}: {page.url} sent an HTML page in place of the file. Try again "
                        "later, or download the file in a browser and give its path."
                    ) from None

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except _Status as error:
            remedy = (
                "Check the DOI, with its version, on the record's page."
                if error.code in (404, 410)
                else "Try again later, or download the file in a browser and give its path."
            )
            raise InputError(
                f"{self._doi}: {error.url} answered with status {error.code}. {remedy}"
            ) from None
        except (OSError, ValueError) as error:
            cause = _first_cause(error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"{self._doi}: the server's certificate could not be verified "
                    f"({cause.verify_message}). If your site inspects HTTPS, set "
                    f"{_BUNDLE_VARIABLES[0]} to its file of certificates. Otherwise check this "
                    "computer's date, and run `pip install --upgrade certifi`."
                ) from None
            broken = isinstance(error, requests.exceptions.ChunkedEncodingError)
            raise InputError(
                f"{self._doi}: the download failed ({'it broke off' if broken else cause}). Check "
                "the connection and any proxy, or download the file elsewhere and give its path."
            ) from None

    def _negotiate(self, url: str, target: Path) -> str | None:
        try:
            return self._save(url, _ARCHIVES, target)
        except _Status as error:
            if error.code != 406:
                raise
            kind = error.details.get("file_mimetype")
            # Ask the landing page itself: the resolver answers some types with its own metadata.
            return self._save(error.url, kind if isinstance(kind, str) else "*/*", target)

    def _save(self, url: str, accept: str, target: Path) -> str | None:
        def receive(response: requests.Response) -> str | None:
            length = response.headers.get("Content-Length", "")
            expected = int(length) if length.isdecimal() else None
            UNPACKED_BYTES.check(expected or 0, self._doi)
            received = 0
            with (
                target.open("wb") as file,
                progress_bar(self._doi, expected, show=self._progress, in_bytes=True) as advance,
            ):
                for chunk in response.iter_content(1 << 16):
                    if not received and jsonfile.opening(chunk).startswith("<"):
                        raise _WebPage(response.url)
                    received += file.write(chunk)
                    UNPACKED_BYTES.check(received, self._doi)
                    advance(len(chunk))
            headers = Message()
            headers["Content-Disposition"] = response.headers.get("Content-Disposition", "")
            return headers.get_filename()

        name = self._request(url, accept, receive)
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
        return name

    def _request(self, url: str, accept: str, use: Callable[[requests.Response], _T]) -> _T:
        attempt = 0
        while True:
            pause = _FIRST_PAUSE * 2**attempt
            try:
                with requests.Session() as session, self._get(session, url, accept) as response:
                    if not response.ok:
                        raise _Status(response)
                    return use(response)
            except _Status as error:
                if error.code not in _TRANSIENT or attempt >= self._retries:
                    raise
                with suppress(InvalidHeader):  # it holds seconds or a date
                    pause = Retry().parse_retry_after(error.retry_after)
            except requests.RequestException as error:
                lasting = isinstance(_first_cause(error), ssl.SSLCertVerificationError)
                lasting |= isinstance(error, requests.TooManyRedirects)
                if lasting or attempt >= self._retries:
                    raise
            time.sleep(min(pause, _LONGEST_PAUSE))
            attempt += 1

    def _get(self, session: requests.Session, url: str, accept: str) -> requests.Response:
        session.max_redirects = _MOST_REDIRECTS
        bundle = next(filter(None, map(os.environ.get, _BUNDLE_VARIABLES)), None)
        return session.get(
            url,
            headers={
                "Accept": accept,
                "Accept-Encoding": "identity",  # the cache is to hold the file as published
                "User-Agent": f"pclimits/{__version__}",
            },
            timeout=self._timeout,
            stream=True,
            verify=bundle or True,
            hooks={"response": _refuse_insecure_redirect},
        )


def _refuse_insecure_redirect(response: requests.Response, **_: Any) -> None:
    if not response.is_redirect:
        return
    url = urljoin(response.url, response.headers["Location"])
    if urlsplit(url).scheme not in ("https", urlsplit(response.url).scheme):
        response.close()
        raise InputError(
            f"{response.url} redirects to {url!r}, which is not secure. Download the file in a "
            "browser if you trust it, and give its path."
        )


def _first_cause(error: BaseException) -> BaseException:
    """requests and urllib3 wrap an error several times, each time in a longer message."""
    while inner := error.__cause__ or error.__context__:
        if isinstance(inner, _Status | _WebPage):
            break
        error = inner
    return error


def _with_query(url: str, **added: str) -> str:
    parts = urlsplit(url)
    query = {key: value for key, value in parse_qsl(parts.query) if key != "landing_page"}
    return parts._replace(query=urlencode(query | added)).geturl()


def _json_object(response: requests.Response) -> dict[str, Any]:
    raw = bytearray()
    for chunk in response.iter_content(1 << 16):
        raw += chunk
        if len(raw) > _METADATA_BYTES:
            return {}
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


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

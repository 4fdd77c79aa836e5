"""Downloads, from a stand-in for the DOI resolver and HEPData on loopback."""

import email.utils
import json
import shutil
import ssl
import subprocess
import threading
import time
import types
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from input.packing import as_bytes, tar
from input.specs import add_signal, background, workspace

from pclimits._api.workspaces import load
from pclimits._input.sources import download
from pclimits._origin import origin_of

RECORD = "10.17182/hepdata.1234"
DOI = f"{RECORD}.v2/r3"
ARCHIVE = tar({"BkgOnly.json": workspace(background()), "patch.a_1.json": add_signal()})
PAGE = b"<!DOCTYPE html><html><body>HEPData</body></html>"


class StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        site, accept = self.server, self.headers["Accept"]
        site.requests.append(self.path)
        if self.path == f"/{DOI}":
            self.reply(302, Location="/record/resource/9?landing_page=true")
        elif self.path in (f"/{RECORD}", f"/{RECORD}.v2"):
            self.reply(302, Location="/record/ins1?version=2")
        elif self.path == "/record/ins1?version=2":
            self.reply(200, PAGE)
        elif self.path == "/record/ins1?version=2&format=json":
            record = {"record": {"analyses": site.analyses}, "resources_with_doi": site.files}
            self.reply(200, json.dumps(record).encode())
        elif not self.path.startswith("/record/resource/9?"):
            self.reply(404, PAGE)
        elif site.faults:
            site.faults.pop(0)(self)
        elif site.kind in accept or self.path.endswith("view=true"):
            self.reply(200, site.content, **{"Content-Disposition": 'attachment; filename="a.tgz"'})
        else:
            self.reply(406, json.dumps({"file_mimetype": site.kind}).encode())

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


def busy(handler):
    handler.reply(503)


def breaks_off(handler):
    handler.reply(200, ARCHIVE[:100], **{"Content-Length": len(ARCHIVE)})


def breaks_off_unannounced(handler):
    handler.reply(200, ARCHIVE[:-20], **{"Content-Length": None})


def stalls(handler):
    handler.server.finished.wait()


def landing_page(handler):
    handler.reply(200, PAGE)


def leaves_the_web(handler):
    handler.reply(302, Location=f"ftp://127.0.0.1:{handler.server.server_port}/file")


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), StandIn)
    server.requests, server.faults, server.finished = [], [], threading.Event()
    server.kind, server.content = "application/x-tar", ARCHIVE
    server.analyses = []
    server.files = [
        {"doi": f"{RECORD}.v2/r1", "filename": "cards.tar.gz", "description": "SLHA files"},
        {"doi": DOI, "filename": "models.tar.gz", "description": "Full likelihoods"},
    ]
    server.cached = lambda: [
        path
        for path in (tmp_path / "cache").rglob("*")
        if path.is_file() and path.suffix != ".about"
    ]
    monkeypatch.setenv("PCLIMITS_DOI_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("PCLIMITS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0)
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()
    thread.join()


def fetched(result):
    assert result.exit_code == 0, result.stderr
    return Path(result.stdout.strip()).read_bytes()


def test_downloads_once_under_any_spelling(cli, site, tmp_path):
    for spelling in (DOI, f"doi:{DOI}", f"https://doi.org/{DOI}", DOI.upper()):
        assert fetched(cli("fetch", spelling)) == ARCHIVE
    assert cli("fetch", DOI, "-o", tmp_path / "copy.tar.gz").exit_code == 0
    assert (tmp_path / "copy.tar.gz").read_bytes() == ARCHIVE
    assert len(site.requests) == 2


def test_doi_as_source():
    origin = origin_of(load(DOI).model())
    assert (origin.source, origin.signal) == (f"doi:{DOI}", "a_1")


@pytest.mark.parametrize("doi", [RECORD, f"{RECORD}.v2"])
def test_record_leads_to_its_likelihoods(cli, doi):
    assert fetched(cli("fetch", doi)) == ARCHIVE


def test_record_with_several_files_or_none(cli, site):
    site.files[0]["description"] = "Simplified likelihoods"
    result = cli("fetch", RECORD)
    assert result.exit_code == 2
    assert f"{RECORD}.v2/r1 ('cards.tar.gz'): 'Simplified likelihoods'\n  {DOI}" in result.stderr
    site.files.clear()
    assert "whole record, not an archive" in cli("fetch", RECORD).stderr
    assert site.cached() == []


@pytest.mark.parametrize(
    ("other", "own", "tagged"),
    [
        ("Simplified likelihoods", "Full likelihoods, in pyhf and HS3", "cards.tar.gz"),
        ("Simplified likelihoods", "Everything", "cards.tar.gz"),
        ("Likelihoods of region A", "Likelihoods of region B", "models.tar.gz"),
    ],
)
def test_a_tag_never_decides_between_two_files(cli, site, other, own, tagged):
    site.files[0]["description"], site.files[1]["description"] = other, own
    site.analyses = [{"type": "HistFactory", "filename": tagged}]
    result = cli("fetch", RECORD)
    assert result.exit_code == 2
    assert all(file["doi"] in result.stderr for file in site.files)


@pytest.mark.parametrize(("doi", "name"), [(RECORD, "models.tar.gz"), (DOI, "a.tgz")])
@pytest.mark.parametrize("command", [["limit"], ["grid", "-j", 1]])
def test_a_result_records_the_file_that_was_used(cli, site, command, doi, name):
    cli("fetch", doi)
    site.requests.clear()
    provenance = json.loads(cli(*command, doi, "--json").stdout)["provenance"]
    assert (provenance["file_doi"], provenance["file_name"]) == (DOI, name)
    assert site.requests == []


def test_the_caches_note_of_version_1_is_read(cli, site, tmp_path):
    folder = tmp_path / "cache/hepdata"
    folder.mkdir(parents=True)
    (folder / "hepdata.1234.v2-r3").write_bytes(ARCHIVE)
    (folder / "hepdata.1234.about").write_text(f'{{"version": 1, "doi": "{DOI}", "file": "m.tgz"}}')
    result = cli("fetch", RECORD)
    assert (fetched(result), site.requests) == (ARCHIVE, [])
    assert f"{DOI} ('m.tgz')" in result.stderr


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_certificate_is_named_as_the_fault(cli, site, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext"
    files = ["-keyout", key, "-out", certificate]
    command = [*make.split(), "subjectAltName=IP:127.0.0.1", *files]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    site.socket = context.wrap_socket(site.socket, server_side=True)
    monkeypatch.setenv("PCLIMITS_DOI_URL", f"https://127.0.0.1:{site.server_port}")
    assert "certificate could not be verified (self" in cli("fetch", DOI).stderr
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetched(cli("fetch", DOI)) == ARCHIVE


def test_file_of_another_type(cli, site):
    site.kind, site.content = "text/x-python", b"import math"
    assert "neither JSON nor an archive" in cli("fetch", DOI).stderr
    site.kind, site.content = "application/json", as_bytes(workspace())
    assert fetched(cli("fetch", DOI)) == site.content


@pytest.mark.parametrize("faults", [[busy, breaks_off, busy], [landing_page]])
def test_passing_faults_are_overcome(cli, site, faults):
    site.faults += faults
    assert fetched(cli("fetch", DOI)) == ARCHIVE


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (busy, "status 503"),
        (breaks_off, "broke off"),
        (breaks_off_unannounced, "cut short"),
        (landing_page, "HTML page"),
        (leaves_the_web, "not secure"),
        (stalls, "timed out"),
    ],
)
def test_lasting_fault_leaves_no_file(cli, site, fault, message):
    site.faults += [fault] * 2
    result = cli("fetch", DOI, "--retries", 1, "--timeout", 0.2 if fault is stalls else 30)
    assert result.exit_code == 2
    assert message in result.stderr
    assert site.cached() == []


def test_failed_refresh_keeps_the_old_file(cli, site):
    cli("fetch", DOI)
    site.faults.append(breaks_off)
    assert cli("fetch", DOI, "--refresh", "--retries", 0).exit_code == 2
    assert [path.read_bytes() for path in site.cached()] == [ARCHIVE]


def test_unknown_doi_is_not_retried(cli, site):
    assert "status 404. Check the DOI" in cli("fetch", f"{RECORD}.v9/r1").stderr
    assert len(site.requests) == 1


@pytest.mark.parametrize("doi", ["10.1000/182", f"{RECORD}.v2/t1", f"{RECORD}/../../x", "sbottom"])
def test_other_names_cause_no_request(cli, site, doi):
    assert cli("fetch", doi).exit_code == 2
    assert site.requests == []


def test_a_loop_of_redirects_is_followed_once(cli, site):
    site.faults += [lambda handler: handler.reply(302, Location=handler.path)] * 200
    assert "redirects" in cli("fetch", DOI).stderr
    assert len(site.requests) < 15


def test_retry_after_may_be_a_date(cli, site, monkeypatch):
    pauses, later = [], email.utils.formatdate(time.time() + 20, usegmt=True)
    monkeypatch.setattr(download, "time", types.SimpleNamespace(sleep=pauses.append))
    site.faults.append(lambda handler: handler.reply(503, **{"Retry-After": later}))
    assert cli("fetch", DOI).exit_code == 0
    assert 10 < pauses[0] <= 20

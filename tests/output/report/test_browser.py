"""The report in a real browser, at the width of a phone."""

import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
import requests
from output.figures import samples

import pclimits

pytestmark = pytest.mark.slow

WIDTH = 360
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage",
]  # fmt: skip
MEASURE = """
document.querySelectorAll("details").forEach(part => part.open = true);
const all = selector => [...document.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
const lines = element => box(element).height / parseFloat(getComputedStyle(element).lineHeight);
return {
  screen: window.innerWidth,
  page: document.documentElement.scrollWidth,
  images: all("img").map(image => [image.naturalWidth > 0, box(image).width, box(image).right]),
  smallest: Math.min(...all("p, td, li").map(e => parseFloat(getComputedStyle(e).fontSize))),
  tallest: Math.max(...all("#tables tr").map(lines)),
  reachable: all(".table").map(frame => {
    frame.scrollLeft = frame.scrollWidth;
    return box(frame.firstChild).right <= window.innerWidth;
  }),
  named: all("#tables .table").map(frame => {
    const name = frame.querySelector("td");
    return box(name).left >= 0 && box(name).width < 0.6 * window.innerWidth;
  }),
};
"""


@pytest.fixture(scope="module")
def phone(tmp_path_factory):
    """Sends a WebDriver command to a browser that this test starts."""
    browser, driver = (
        next(filter(None, map(shutil.which, BROWSERS)), None),
        shutil.which("chromedriver"),
    )
    if not (browser and driver):
        pytest.skip("needs a browser: Chromium or Chrome, and chromedriver")
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # it does not start as root otherwise
    screen = {"deviceMetrics": {"width": WIDTH, "height": 740, "pixelRatio": 2}}
    options = {"goog:chromeOptions": {"binary": browser, "args": flags, "mobileEmulation": screen}}
    with (
        subprocess.Popen([driver, "--port=0"], stdout=subprocess.PIPE, text=True) as process,
        requests.Session() as http,
    ):
        http.trust_env = False  # no proxy for this machine's own address

        def send(method, path, **body):
            reply = http.request(method, address + path, json=body or None, timeout=120)
            assert reply.ok, reply.text
            return reply.json()["value"]

        try:
            started = (re.search(r"successfully on port (\d+)", line) for line in process.stdout)
            address = f"http://127.0.0.1:{next(filter(None, started))[1]}/session"
            address += "/" + send("POST", "", capabilities={"alwaysMatch": options})["sessionId"]
            yield send
            send("DELETE", "")
        finally:
            process.terminate()


RESULTS = {
    "limit": lambda _: samples.named("x" * 150, samples.checked(samples.limit(), passed=False)),
    "line": lambda _: replace(samples.with_theory(samples.line()), units=("GeV",)),
    "long names": lambda _: samples.named_grid("signal_with_a_very_long_name_" * 2),
    "planes": lambda _: samples.three_masses(),
    "fit": lambda root: pclimits.read(root / "tests/output/files/samples/fit-1.json"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_the_report_fits_a_phone(phone, kind, repository, tmp_path):
    RESULTS[kind](repository).save(tmp_path / "report.html")
    phone("POST", "/url", url=(tmp_path / "report.html").as_uri())
    found = phone("POST", "/execute/sync", script=MEASURE, args=[])
    assert found["screen"] == found["page"] == WIDTH
    assert found["images"]
    for loaded, width, right in found["images"]:
        assert loaded
        assert 0.85 * WIDTH < width < right <= WIDTH
    assert found["smallest"] >= 12
    # A wide table scrolls by itself, and each row keeps its name in view.
    assert all(found["reachable"])
    assert all(found["named"])
    assert kind == "limit" or found["tallest"] < 6

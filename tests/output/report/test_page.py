from dataclasses import replace
from html.parser import HTMLParser

import pytest
from output.figures import samples
from output.figures.samples import AWKWARD, grid, limit, point

from pclimits._output.report import page as module
from pclimits._output.report.page import to_html


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts, self.rows = [], [], []
        self.feed(to_html(result))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.texts.append(data)
        if self.tags and self.tags[-1][0] == "td" and data.strip():
            self.rows[-1].append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of the time, and these tests read only the words."""
    monkeypatch.setattr(module, "gallery", lambda result: "")


@pytest.mark.parametrize(
    ("result", "images"),
    [(samples.from_toys(limit()), 4), (samples.coverage(), 2)],
    ids=["toys", "coverage"],
)
def test_the_page_is_whole_and_self_contained(result, images):
    page = Page(result)
    sections = [section["id"] for section in page.all("section")]
    assert sections == ["verdict", "warnings", "plots", "tables", "settings", "references"]
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(links) == images
    assert all(link.startswith("data:image/svg+xml;base64,") for link in links)
    assert not page.all("script")
    assert "url(" not in page.text


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(
    ("result", "verdict"),
    [
        (limit(x=-1.3), "mu < 0.645 at 95% CL (PCL, constraint applied). CLs gives mu < 1.29."),
        (samples.interval(limit()), "0.715 < mu < 2.14 at 95% CL (PCL, constraint not applied)"),
        (samples.unbounded(limit()), "There is no upper limit on mu at 95% CL"),
        (samples.unbounded(limit()), "CLs gives no upper limit on mu."),
        (samples.unbounded(samples.interval(limit())), "0.715 < mu at 95% CL"),
        (samples.from_toys(limit()), "The toys give no CLs limit"),
        (samples.blind(limit()), "Blind: mu_min is 0.645, and the median expected CLs limit 1.96"),
        (samples.chi2(limit()), "Diagnostic only"),
        (samples.checked(limit(), passed=False), "These limits failed the check"),
        (samples.mixed(), "2 are from the asymptotic formulae and 1 from toys"),
        (samples.coverage(), "PCL is (94.80 ± 0.50)%, at mu = 1.00"),
        (samples.line(), "PCL excludes 3 of 4 signals, and CLs 3."),
        (samples.line(samples.blind), "median unconstrained limit excludes 3 of 4 signals"),
        (samples.two_regions(samples.chi2), "Do not publish"),
        (samples.two_regions(), "PCL excludes 0 of 3 signals"),
        (replace(samples.line(), shard=(2, 5)), "only shard 2 of 5"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_verdicts(result, verdict):
    assert verdict in Page(result).text


@pytest.mark.usefixtures("no_plots")
def test_the_page_and_the_table_count_an_excess_alike():
    result = grid("m", [point([1], samples.interval(limit(x=5.0)))])  # from 2.2 to 6.6
    for text in (Page(result).text, " ".join(str(result).split())):
        assert "PCL excludes 0 of 1" in text
        assert "For 1 the lower edge is above 1" in text


@pytest.mark.usefixtures("no_plots")
def test_references_follow_the_method():
    assert "1105.3166" in Page(limit()).text
    assert "Feldman" not in Page(limit()).text
    assert "physics/9711021" in Page(samples.line(samples.interval)).text


@pytest.mark.usefixtures("no_plots")
def test_a_grid_lists_every_point_and_every_failure():
    points = [point([m], limit(x=-2.0), cross_section=10.0) for m in range(50)]
    rows = Page(grid("m", [*points, point([50], None)], cross_section_unit="fb")).rows
    in_mu, in_fb = (" ".join(row) for row in rows if row[:1] == ["s_49"])
    assert in_mu == "s_49 49 empty 0.645 0.645 yes 1.05 1.64 1.96 0"  # the last is the best fit
    assert in_fb == "s_49 49 10.0 empty 6.45 6.45 yes 10.5 16.4 19.6 0"
    assert ["s_50", "-", "the fit failed"] in rows


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize("name", AWKWARD)
def test_names_stay_text(name):
    for make in (samples.named, samples.named_grid):
        page = Page(make(name))
        assert name in page.texts
        assert page.tags == Page(make("plain")).tags


def test_a_caption_keeps_a_name_as_text_and_tells_of_a_gap():
    page = Page(samples.line(samples.chi2, region=AWKWARD[0]))
    assert f"Shown for {AWKWARD[0]}. No result, and so a gap, at s_400." in page.text
    assert not page.all("b")


@pytest.mark.usefixtures("no_plots")
def test_the_page_tells_what_auto_chose():
    toys, formulae = (Page(samples.checked(limit(), passed=p, auto=True)) for p in (False, True))
    assert ["power", "toys"] in toys.rows
    assert ["calculator used", "toys"] in toys.rows
    assert ["2.14", "0.05", "0.12 ± 0.005", "2.4"] in toys.rows
    assert "failed the check with toys" not in toys.text
    assert "Test statistics" in toys.texts
    assert "Test statistics, asymptotic formulae" in formulae.texts
    assert ["power", "asimov"] in formulae.rows
    rows = Page(samples.mixed()).rows
    assert ["calculator used", "asymptotic at 2 points, toys at 1 point"] in rows
    assert [row[-2:] for row in rows if row[:1] == ["s_3"]] == [["toys", "no"]]


@pytest.mark.usefixtures("no_plots")
def test_the_page_has_the_excluded_range_and_the_reach_of_the_contours():
    assert ["Observed PCL", "100* to 400.5"] in Page(samples.rising()).rows
    points = (point((p.values[0], b), p.result) for p in samples.rising() for b in (0, 50))
    rows = Page(grid("ab", points)).rows
    assert ["Observed PCL", "100 to 400", "0 to 50"] in rows
    assert ["Observed PCL", "400.5", "50*"] in rows

"""The page in Chromium: on a phone, on a desk and on paper."""

import base64

import pandas as pd
import pytest

import hivjax
from hivjax.results.netcdf import write_result
from tests.analysis.shared_runs import AWKWARD
from tests.report.browser import CHROMIUM, chromium
from tests.report.pages import allocation, costed, surveys_by_age

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH")]
# A4, within the page's margins.
PAPER = 680


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    surveys_by_age(folder := tmp_path_factory.mktemp("results"))
    write_result(costed(), folder / "scenarios.nc")
    write_result(costed(16), folder / "best_scenarios.nc")
    write_result(allocation(), folder / "allocation.nc")
    # The page needs nothing that is beside it.
    return hivjax.write_report(folder).rename(tmp_path_factory.mktemp("sent") / "report.html")


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def each(tab, selector, expression):
    return tab.value(f"[...document.querySelectorAll({selector!r})].map(x => {expression})")


@pytest.mark.parametrize(("width", "in_a_row"), [(390, 1), (1280, 3)])
def test_it_fits_the_screen_at_a_size_that_can_be_read(report, tab, width, in_a_row):
    tab.open(report, width)
    assert tab.value("document.documentElement.scrollWidth") <= width
    assert all(each(tab, "img", "x.naturalWidth"))
    assert min(each(tab, ".panels img", "x.clientWidth / x.getAttribute('width')")) > 0.7
    tops = each(tab, "#figure-budget_curve .panels img", "x.offsetTop")
    assert tops.count(tops[0]) == in_a_row


def test_it_loads_nothing_and_runs_nothing(report, tab):
    tab.open(report, 1280)
    asked = [x["params"]["request"]["url"] for x in tab.events if x["method"] == "Network.requestWillBeSent"]
    assert [url for url in asked if not url.startswith("data:")] == [report.as_uri()]
    assert not [x for x in tab.events if x["method"] == "Log.entryAdded"]
    assert tab.value("document.scripts.length") == 0
    assert {AWKWARD, "乙", "_low"} <= set(each(tab, ".legend span", "x.innerText"))


def test_on_paper_no_table_is_cut_off(report, tab):
    tab.open(report, PAPER, "print")
    assert max(each(tab, "table, img, p", "x.getBoundingClientRect().right")) <= PAPER
    assert not any(each(tab, "nav, a[download]", "x.checkVisibility()"))
    assert base64.b64decode(tab.send("Page.printToPDF")["data"]).count(b"/Subtype /Image") >= 10


def test_a_click_saves_a_figure_s_numbers(report, tab, tmp_path):
    tab.open(report, 390)
    tab.send("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path), eventsEnabled=True)
    tab.value("document.querySelector('#figure-budget_split a').click()")
    tab.wait_for("Browser.downloadProgress", state="completed")
    saved = pd.read_csv(tmp_path / "budget_split.csv").query("series == 'best split'")
    assert dict(zip(saved["programme"], saved["value"], strict=True)) == {"art": 1.2e6, f"'{AWKWARD}": 8e5}

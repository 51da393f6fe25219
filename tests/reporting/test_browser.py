"""Reports as a browser lays them out."""

import shutil

import pytest

import nonresponse as nr
from support.frames import study
from support.rscript import unavailable
from support.trial import trial

pytestmark = pytest.mark.filterwarnings("ignore::nonresponse.NonresponseWarning")

MARKUP = (
    "</td></table><img src=x onerror=document.title='ran'><script>document.title='ran'</script>"
)
LONG = "a_level_whose_name_has_no_place_to_break_" * 3
OPEN = "document.querySelectorAll('details').forEach(each => each.open = true)"


def regression(path):
    data = study(300).assign(g=lambda d: d["g"].replace({"b": MARKUP, "c": LONG}))
    nr.glm("y ~ x + g", data).report(path, choices=["cc", "ccmv"], sensitivity="y", title=MARKUP)


def in_a_trial(path):
    data = trial().replace({"arm": {"drug": MARKUP}})
    fit = nr.mmrm("y ~ base + C(visit) * arm", data, id="id", time="visit")
    fit.report(path, choices=["cc"])


@pytest.mark.parametrize("write", [regression, in_a_trial])
def test_a_report_fits_the_screen_prints_in_full_and_runs_nothing(write, tmp_path):
    if (program := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        unavailable("Chromium is not installed")
    write(path := tmp_path / "report.html")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page(bypass_csp=True)
        page.set_viewport_size({"width": 1280, "height": 800})
        page.goto(path.as_uri())
        assert page.locator("#glance table").first.bounding_box()["y"] < 500
        assert page.locator("figure:visible").count() == 0
        page.emulate_media(media="print")
        assert page.locator("figure:visible").count() == page.locator("figure").count() > 3
        page.emulate_media(media="screen")
        page.evaluate(OPEN)
        for width in 1280, 390:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.title() != "ran"
        assert page.locator("script, [onerror]").count() == 0
        assert MARKUP in page.inner_text("#glance")
        assert page.evaluate("[...document.images].every(each => each.naturalWidth > 0)")

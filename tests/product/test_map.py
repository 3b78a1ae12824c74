"""The report in a real browser, worked with mouse and keyboard."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.results import plots
from pp_planning.results.report import layers, render_report
from pp_planning.results.report import map as map_module
from tests.product.feeder import MARKUP, MATHS, THICK, THIN, feeder

playwright = pytest.importorskip("playwright.sync_api")
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")

BOUGHT, OVERLOADED = [0xD5, 0x5E, 0x00], [0xC0, 0x00, 0x1A]
COLOUR_AT = """([x, y]) => {
  const canvas = document.querySelector("#map canvas"), box = canvas.getBoundingClientRect();
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  pen.drawImage(canvas, Math.round(box.left - x), Math.round(box.top - y));
  return [...pen.getImageData(0, 0, 1, 1).data].slice(0, 3);
}"""


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser):
    """Opens a report. It may raise no error, break no policy and ask for no other file."""
    faults, pages = [], []

    def open_page(path, **options):
        pages.append(page := browser.new_page(offline=True, reduced_motion="reduce", **options))
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda x: x.url == path.as_uri() or faults.append(x.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def middle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = page.locator("#map-canvas").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def told(page, x, y):
    """What the map tells on hover there. It looks at the mouse only every 32 ms."""
    for place in (x, y - 150), (x, y):
        page.mouse.move(*place)
        page.wait_for_timeout(60)
    page.mouse.move(x + 1, y)
    return page.locator(".leaflet-tooltip").last.inner_text()


def metres_per_pixel(page):
    bar = page.locator(".leaflet-control-scale-line")
    length, unit = bar.inner_text().split()
    return float(length) * {"m": 1, "km": 1000}[unit] / bar.bounding_box()["width"]


def test_a_row_finds_its_line_and_the_menus_show_it_before_and_after(opened, report):
    page = opened(report)
    page.select_option("[name=Stage]", "2030")
    page.locator("#build tbody tr").first.click()
    at = middle(page)
    assert page.input_value("[name=Stage]") == "2035"
    assert page.evaluate(COLOUR_AT, at) == BOUGHT
    text = told(page, *at)
    for part in ("line 5", MATHS, THICK, "1.234 km", "bought in this stage", "74,040", MARKUP):
        assert part in text

    net = feeder()
    net.load.scaling = 1.5
    pp.runpp(net, numba=False)
    page.select_option("[name=Net]", "before")
    page.select_option("[name='Colour by']", "Loading")
    assert page.evaluate(COLOUR_AT, middle(page)) == OVERLOADED
    text = told(page, *at)
    assert THIN in text and f"Loading: {net.res_line.loading_percent[5]:.1f} %" in text
    page.select_option("[name=Stage]", "2030")
    assert page.evaluate(COLOUR_AT, middle(page)) != OVERLOADED
    assert "over its limit" not in page.inner_text("#map-legend")

    page.select_option("[name='Colour by']", "Voltage")
    assert page.inner_text("#map-legend") == "within 3 % of nominal"
    page.select_option("[name=Stage]", "2035")
    page.locator("#results tbody tr").press("Enter")
    page.select_option("[name=Net]", "before")
    assert re.search(f"(?s)bus 20.*{net.res_bus.vm_pu[20]:.3f} to", told(page, *middle(page)))
    assert page.title() == f"Expansion plan: {MARKUP}"
    assert page.locator("#map img, #map b, #map script").count() == 0


def test_zoom_pan_and_scale(opened, report):
    page = opened(report)
    page.locator("#map-canvas").scroll_into_view_if_needed()
    (x, y), whole = middle(page), metres_per_pixel(page)
    # The middle is at 1,867 m, and bus 3 at 1,234 m.
    shift = (1867 - 1234) / whole
    assert "line 9" in told(page, x, y)
    assert "bus 3\n" in told(page, x - shift, y)

    page.mouse.move(x, y + 100)
    page.mouse.down()
    page.mouse.move(x + shift, y + 100, steps=4)
    page.wait_for_timeout(200)  # at rest, or the map would glide on
    page.mouse.up()
    assert "bus 3\n" in told(page, *middle(page))

    bar = playwright.expect(page.locator(".leaflet-control-scale-line"))
    first = page.inner_text(".leaflet-control-scale-line")
    page.mouse.wheel(0, -400)
    bar.not_to_have_text(first)
    assert metres_per_pixel(page) < whole / 1.5
    page.click("text=Whole net")
    bar.to_have_text(first)
    page.click(".leaflet-control-zoom-in")
    bar.not_to_have_text(first)
    assert metres_per_pixel(page) == pytest.approx(whole / 2, rel=0.05)


def test_it_reads_without_scripts_and_prints_without_the_interactive_map(
    opened, report, named_plan
):
    page = opened(report, java_script_enabled=False)
    assert not page.is_visible("#map")
    widths = [image.bounding_box()["width"] for image in page.locator("img").all()]
    assert len(widths) == len(plots.pictures(named_plan)) and min(widths) > 300
    text = page.inner_text("body")
    order = [MARKUP, "74,040", "Valid.", "What to build", THICK, "Bill of quantities"]
    order += ["Stage 2035: 1 purchase for 74,040", "Before → after", "Lower bound", "Assumptions"]
    places = [text.index(x) for x in order]
    assert places == sorted(places)

    page = opened(report)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.is_visible("#map")
    page.emulate_media(media="print")
    assert not page.is_visible("#map") and page.locator("img").first.is_visible()


def test_the_policy_lets_no_other_script_run(browser, report, tmp_path):
    added = "<script>document.title = 'ran'</script></body>"
    (path := tmp_path / "report.html").write_text(
        report.read_text("utf-8").replace("</body>", added), "utf-8"
    )
    with browser.new_page(offline=True) as page:
        page.goto(path.as_uri())
        assert page.is_visible("#map") and page.title() != "ran"


def test_a_new_kind_of_purchase_and_a_new_view_need_no_script(opened, plan, tmp_path, monkeypatch):
    solved = {key: plan.to_net(*key) for key in plan._solved}
    for (stage, _), net in solved.items():
        pp.create_shunt(net, 7, -0.5, name="capacitor", in_service=stage == 2035)
    bought = plan.investments.iloc[:, :5].assign(element="shunt", index=0, option="0.5 Mvar")
    plan = replace(plan, investments=bought, _solved=solved)
    usual = list(layers.views(plan))
    choices, states = usual[-1].choices | {"Outage": "line 9"}, {("line", 9): "newly opened"}
    outage = replace(usual[-1], choices=choices, states=usual[-1].states | states)
    monkeypatch.setattr(map_module, "views", lambda _: [outage, *usual])
    (path := tmp_path / "report.html").write_text(render_report(plan), "utf-8")

    page = opened(path)
    page.locator("#build tbody tr").first.click()
    assert re.search("(?s)shunt 0.*capacitor.*0.5 Mvar.*bus 7", told(page, *middle(page)))
    page.select_option("[name=Stage]", "2030")
    assert "shunt" not in told(page, *middle(page))
    page.select_option("[name=Outage]", "line 9")
    assert "newly opened" in page.inner_text("#map-legend")
    assert page.input_value("[name=Stage]") == "2035"
    assert "new shunt" in [x.get_text() for x in plan.plot().legends[0].get_texts()]


def test_an_outage_is_tagged_on_the_map_and_shown_before_and_after(opened, secure_plan, tmp_path):
    (path := tmp_path / "report.html").write_text(render_report(secure_plan), "utf-8")
    page = opened(path)
    assert "Covers every single outage" in page.inner_text("#verdict")
    page.locator("#outages tbody tr").first.click()
    tags, steps = page.locator("#map .tag").all_inner_texts(), page.inner_text("#map-row")
    assert {x.split()[0] for x in tags} == {"fault", "isolate", "close"}
    assert {x.split(" ", 1)[1] for x in tags if x != "fault"} == set(
        re.findall(r"switch \d+", steps)
    )
    beside, canvas = (page.locator(x).bounding_box() for x in ("#map-row", "#map-canvas"))
    assert abs(beside["y"] - canvas["y"]) < 50
    assert "limits broken" not in page.inner_text("#map-legend")
    page.select_option("[name=Net]", "before")
    assert "limits broken" in page.inner_text("#map-legend")
    page.select_option("[name=Outage]", "line 0")
    page.select_option("[name='Colour by']", "Loading")
    assert "over its limit" in page.inner_text("#map-legend")
    page.select_option("[name=Net]", "after")
    assert "over its limit" not in page.inner_text("#map-legend")
    page.fill("#outage-search input", "trafo")
    assert page.locator("#outages tbody tr:visible").count() == 2  # one in each stage


def test_on_a_phone_a_tooltip_stays_on_the_map_and_cost_and_reason_are_in_sight(opened, report):
    page = opened(report, viewport={"width": 390, "height": 800})
    row = page.locator("#build tbody tr").first
    for cell in row.locator("td:visible").all():
        assert (box := cell.bounding_box())["x"] + box["width"] <= 390
    assert "74,040" in row.inner_text() and MARKUP in row.inner_text()
    row.click()
    assert "74,040" in told(page, *middle(page))
    tip, canvas = (page.locator(x).last.bounding_box() for x in (".leaflet-tooltip", "#map-canvas"))
    assert canvas["x"] <= tip["x"] <= canvas["x"] + canvas["width"] - tip["width"]


def test_an_invalid_plan_with_profiles_and_its_comparison(opened, tmp_path):
    net, p_mw = feeder(), np.array([[0.5], [1.0], [0.7]]) * feeder().load.p_mw.to_numpy()
    profiles = {("load", "p_mw"): pd.DataFrame(p_mw, columns=net.load.index)}
    nothing = ppl.evaluate_plan(net, profiles=profiles)
    page = opened(nothing.save(tmp_path / "nothing") / "report.html")
    assert page.get_attribute("#verdict", "class") == "invalid"
    assert "line 5" in page.inner_text(".alarm") and "All time steps" in page.inner_text("body")
    page.select_option("[name='Colour by']", "Loading")
    assert "over its limit" in page.inner_text("#map-legend")

    plans = {MARKUP: ppl.plan_expansion(net, profiles=profiles), "nothing": nothing}
    page = opened(ppl.compare_plans(plans).save(tmp_path / "both") / "comparison.html")
    assert MARKUP in page.inner_text("#summary") and "74,040" in page.inner_text("#summary")
    page.locator("#differences tbody tr").click()
    assert "line 5" in told(page, *middle(page))

"""Open every page of the built book in a browser, with no network."""

import os
import re
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pytest

from mapkit.compendium import drift, sources

pytestmark = pytest.mark.built_book

HTML = Path(__file__).parents[2] / "_build" / "html"
PAGES = sources.pages(sources.contents())
EXPLORABLE = [
    name
    for name in sources.chapters()
    if "book.explorer(" in sources.notebook_path(name).read_text()
]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

FAULTS = r"""() => {
  const article = document.querySelector("article.bd-article");
  const all = selector => [...article.querySelectorAll(selector)];
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, mjx-container, script, style").forEach(node => node.remove());
  return [
    ...all(".math").filter(e => !e.querySelector("mjx-container")).map(e => "math: " + e.innerText),
    ...all("mjx-merror, mjx-mtext[style*=red]").map(e => "math: " + e.textContent),
    ...(prose.textContent
      .match(/\$[^$\n]+\$|\\(frac|begin|\(|\[)|\{(glue|cite|eq|result|prf|ref)\b/g) || []),
    ...all("img").filter(e => !e.naturalWidth).map(e => "figure: " + e.alt),
    ...all(".traceback, .stderr, .problematic").map(e => "error: " + e.textContent),
    ...all(".cell_output pre").map(e => e.textContent)
      .filter(t => /np\.\w+\(|array\(|dtype|<\w.* at 0x|^[A-Z]\w+\(\w+=/m.test(t))
      .map(t => "repr: " + t),
    ...all(".cell_output :is(table, img)")
      .filter(e => !e.closest(".mapkit-result, .mapkit-summary"))
      .map(e => "unnumbered: " + e.outerHTML.slice(0, 200)),
    ...all("figure.mapkit-result").filter(e => !e.querySelector("figcaption a[href$='.csv']"))
      .map(e => "data: " + e.id),
    ...all("figure.mapkit-result").filter(e => all("#" + e.id).length > 1).map(e => "id: " + e.id),
  ];
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    program = next(found, None)
    if not program or not HTML.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium and `make book`")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET, "--disable-quic"])


@cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text()))


def faults(browser, path):
    found = []
    with browser.new_context(offline=True, viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.on(
            "request", lambda r: re.match("file:|data:", r.url) or found.append(f"net: {r.url}")
        )
        page.on("requestfailed", lambda request: found.append(f"missing: {request.url}"))
        page.goto(path.as_uri(), timeout=120_000)
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        found += page.evaluate(FAULTS)
        for link in map(
            urlparse, set(page.eval_on_selector_all("a[href]", "l => l.map(a => a.href)"))
        ):
            target, anchor = Path(url2pathname(link.path)), unquote(link.fragment)
            if link.scheme == "file" and not (
                target.is_file() and (not anchor or anchor in anchors(target))
            ):
                found.append(f"link: {link.geturl()}")
        page.set_viewport_size({"width": 390, "height": 800})
        if page.evaluate("document.documentElement.scrollWidth") > 390:
            found.append("layout: wider than a phone")
    return found


@pytest.mark.parametrize("page", PAGES)
def test_page(browser, page):
    assert faults(browser, HTML / f"{page}.html") == []


def test_the_check_finds_each_kind_of_fault(browser, tmp_path):
    (page := tmp_path / "bad.html").write_text(
        '<article class="bd-article" style="width:900px"><span class="math">x</span>'
        '<img src="none.png" alt="lost"><a href="#nowhere">a</a><div class="stderr">oops</div>'
        '<script src="http://127.0.0.1:9/a.js"></script><div class="cell_output">'
        '<pre>array([1])</pre><table></table></div><figure class="mapkit-result" id="a"></figure>'
        '<p id="a"></p></article>'
    )
    kinds = {fault.partition(":")[0] for fault in faults(browser, page)}
    assert kinds == {
        *("math", "figure", "link", "error", "net", "missing", "layout"),
        *("repr", "unnumbered", "data", "id"),
    }


@pytest.mark.parametrize("chapter", EXPLORABLE)
def test_a_control_shows_the_recorded_curves(browser, chapter):
    stored = drift.load(HTML / "results" / chapter / "results.json")
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((HTML / "book" / f"{chapter}.html").as_uri(), timeout=120_000)
        figures = page.locator("figure:has(.mapkit-explorer)").all()
        assert figures
        for figure in figures:
            figure.locator(".mapkit-live").wait_for(timeout=120_000)
            assert not figure.locator("img").is_visible()
            panels = list(stored[figure.get_attribute("id")]["data"].values())
            outlines = []
            for key, panel in (("Home", panels[0]), ("End", panels[-1])):
                figure.locator("input, select").press(key)
                plot = figure.locator(".js-plotly-plot")
                drawn = plot.evaluate("plot => plot.data.map(curve => curve.y)")
                assert drawn == [c["y"] for name, c in panel.items() if name.startswith("curve")]
                outlines.append(plot.locator(".scatterlayer").inner_html())
            assert outlines[0] != outlines[1]


def test_without_scripts_an_explorable_figure_is_a_picture(browser):
    with browser.new_context(offline=True, java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((HTML / "book" / f"{EXPLORABLE[0]}.html").as_uri())
        assert page.locator(".mapkit-explorer img").first.is_visible()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_colours_follow_the_system(browser, scheme):
    with browser.new_context(offline=True, color_scheme=scheme) as context:
        page = context.new_page()
        page.goto((HTML / "book" / "index.html").as_uri())
        assert page.evaluate("document.documentElement.dataset.theme") == scheme


@pytest.mark.parametrize("chapter", sources.chapters())
def test_a_downloaded_notebook_numbers_its_boxes_as_the_page_does(browser, chapter):
    page = (HTML / "book" / f"{chapter}.html").read_text()
    notebook = (HTML / "notebooks" / f"{chapter}.ipynb").read_text()
    boxes = re.findall(r'class="caption-number">(\w+ [\d.]+)', page)
    assert boxes
    assert boxes == re.findall(r"> \*\*((?!Section)[A-Z]\w+ \d+\.\d+)", notebook)


def test_the_cited_example_is_the_result_that_it_links_to(browser):
    text = (sources.root() / "book" / "manual" / "citing.md").read_text()
    number, page, name = re.search(r"(\w+ [\d.]+), `(\S+)#(\S+)`", text).groups()
    result = (HTML / page).read_text().partition(f'<figure class="mapkit-result" id="{name}">')[2]
    assert re.search(r"<b>(.*?)\.</b>", result)[1] == number

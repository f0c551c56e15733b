"""Open every page of the built book in a browser, with no network."""

import os
import re
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pytest

from mapkit.compendium import sources

pytestmark = pytest.mark.built_book

HTML = Path(__file__).parents[2] / "_build" / "html"
CONTENTS = sources.contents()
PAGES = [CONTENTS["root"], *(c["file"] for part in CONTENTS["parts"] for c in part["chapters"])]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

FAULTS = r"""() => {
  const article = document.querySelector("article.bd-article");
  const all = selector => [...article.querySelectorAll(selector)];
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, mjx-container, script, style").forEach(node => node.remove());
  return [
    ...all(".math").filter(e => !e.querySelector("mjx-container")).map(e => "math: " + e.innerText),
    ...all("mjx-merror, mjx-mtext[style*=red]").map(e => "math: " + e.textContent),
    ...(prose.textContent.match(/\$[^$\n]+\$|\\(frac|begin|\(|\[)|\{(glue|cite|eq)\b/g) || []),
    ...all("img").filter(e => !e.naturalWidth).map(e => "figure: " + e.alt),
    ...all(".traceback, .stderr, .problematic").map(e => "error: " + e.textContent),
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
        '<script src="http://127.0.0.1:9/a.js"></script></article>'
    )
    kinds = {fault.partition(":")[0] for fault in faults(browser, page)}
    assert kinds == {"math", "figure", "link", "error", "net", "missing", "layout"}

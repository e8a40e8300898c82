import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parent.parent
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def command(tmp_path):
    """Runs `apportion` in a scratch folder, and checks its exit code."""

    def run(*arguments, code=0, **options):
        line = [sys.executable, "-m", "apportion", *map(str, arguments)]
        done = subprocess.run(
            line, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300, **options
        )
        assert done.returncode == code, done.stderr
        return done

    return run


def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def browser():
    path = chromium()
    if path is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page. Any message, dialog or further request fails the test."""
    complaints = []

    def open_page(path, **options):
        page = browser.new_page(**options)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, complaints.append)
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert not complaints


@pytest.fixture
def opened(visit, tmp_path):
    """Writes an explanation's report, and opens it."""

    def open_report(e, width=1200, **options):
        e.report(tmp_path / "report.html", **options)
        return visit(tmp_path / "report.html", viewport={"width": width, "height": 800})

    return open_report


@pytest.fixture(autouse=True)
def ctrl_c():
    """A shell's background job ignores the signal, and Spark installs a handler of its own."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    if before is not None:
        signal.signal(signal.SIGINT, before)

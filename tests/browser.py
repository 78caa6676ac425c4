"""The dashboard in real headless Chromium, for the tests and the benchmark."""

import contextlib
import json
import shutil
import subprocess

from playwright.sync_api import sync_playwright

from support import CONTROLLERD

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFF_LINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
OFF_LINE += ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# With no graphics card, drawing at full rate takes a core from the other tests.
FEW_FRAMES = "requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 200)"


@contextlib.contextmanager
def monitor(*arguments, command="monitor"):
    """Yields its address and its token."""
    line = [CONTROLLERD, command, "--port", "0", "--json", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(process.stdout.readline()) | {"pid": process.pid}
        finally:
            process.terminate()


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=[*OFF_LINE, "--disable-gpu"]
        )
        try:
            yield browser
        finally:
            browser.close()


def open_page(browser, url, width=1366, height=768, slowly=True):
    """Given one of a browser's contexts, it opens a tab that shares that one's connections."""
    page = browser.new_page()
    page.set_viewport_size({"width": width, "height": height})
    if slowly:
        page.add_init_script(FEW_FRAMES)
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on(
        "console", lambda said: "Security Policy" in said.text and page.errors.append(said.text)
    )
    page.set_default_timeout(60_000)
    page.goto(url)
    return page

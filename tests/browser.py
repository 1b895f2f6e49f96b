"""A real browser, found on PATH, that fetches nothing for itself."""

import contextlib
import os
import shutil
import tempfile

from selenium import webdriver

_QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--hide-scrollbars",
]


def programs():
    """The browser and its driver, or None for one that is missing."""
    names = "chromium", "chromium-browser", "google-chrome"
    return next(filter(None, map(shutil.which, names)), None), shutil.which("chromedriver")


@contextlib.contextmanager
def chromium():
    browser, driver = programs()
    assert browser and driver, "chromium and chromedriver must be on PATH"
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = webdriver.ChromeOptions()
        options.binary_location = browser
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        for flag in [*_QUIET, f"--user-data-dir={profile}", *["--no-sandbox"] * is_root]:
            options.add_argument(flag)
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
            yield opened


def texts(browser, selector):
    """All at one instant, since the page redraws itself."""
    script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
    return browser.execute_script(script, selector)

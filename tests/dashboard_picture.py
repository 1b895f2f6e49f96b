"""Retakes docs/dashboard.png from a real run: python tests/dashboard_picture.py"""

import io
import re
import tempfile
import time
from pathlib import Path

from PIL import Image

from browser import chromium, texts
from dualvol.examples import data_files, examples
from processes import start

PICTURE = Path(__file__).parents[1] / "docs/dashboard.png"
WIDTH = 1120
SCALE = 1.5
MOMENT = 60  # per cent of the policy pass, when both bounds are drawn and time is still left


def write_example(folder):
    for name, text in data_files().items():
        (folder / name).write_text(text)
    solver = "\n[solver]\npolicy_paths = 1536\ndual_paths = 128\n"
    (folder / "stocks20.toml").write_text(examples()["stocks20"] + solver)
    return folder / "stocks20.toml"


def policy_share(browser):
    shares = dict(zip(texts(browser, ".pass b"), texts(browser, ".pass .share"), strict=False))
    return int(shares.get("policy", "0%").removesuffix("%"))


def set_screen(browser, height):
    screen = {"width": WIDTH, "height": height, "deviceScaleFactor": SCALE, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def screenshot(browser, run):
    links = (re.search(r"http\S+/dualvol", line) for line in run.stderr)
    set_screen(browser, 600)
    browser.get(next(filter(None, links))[0])
    while policy_share(browser) < MOMENT:
        assert run.poll() is None, run.stderr.read()
        time.sleep(0.5)
    set_screen(browser, browser.execute_script("return document.body.scrollHeight"))
    return Image.open(io.BytesIO(browser.get_screenshot_as_png()))


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        chromium() as browser,
        start("price", write_example(Path(folder)), "--workers", 2) as run,
    ):
        try:
            picture = screenshot(browser, run)
        finally:
            run.terminate()
            run.communicate()
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()

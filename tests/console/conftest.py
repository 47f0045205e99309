"""Headless Chromium, found on the PATH or in the variable SPANSEEK_BROWSER."""

import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from tests.console.hands import HOSTILE

NAMES = (os.environ.get("SPANSEEK_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    """Not for the whole run, as Playwright's event loop would be in the way of other tests."""
    if BROWSER is None:
        pytest.skip("no Chromium was found; set SPANSEEK_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def page(browser):
    with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda box: box.accept() if box.type == "confirm" else faults.append(box))
        page.on(
            "request",
            lambda r: re.match("data:|(blob:)?http://127.0.0.1", r.url) or faults.append(r.url),
        )
        yield page
        assert not faults
        assert page.locator("img[src=x]").count() == 0


@pytest.fixture
def pictures(tmp_path, random):
    """Eight objects of each of two kinds, new views of one kind, and views of a third."""
    looks = random.random((3, 3, 144))
    folders = [
        (f"things/{label}/{n}", kind)
        for kind, label in enumerate(["cup", HOSTILE])
        for n in range(8)
    ]
    for folder, kind in [*folders, ("new", 1), ("strange", 2)]:
        (tmp_path / folder).mkdir(parents=True)
        noise = 2 if folder == "new" else 5
        for view in range(5):
            pixels = 80 * random.random(3) @ looks[kind] + noise * random.random(144)
            Image.fromarray(pixels.astype(np.uint8).reshape(12, 12)).save(
                tmp_path / folder / f"{view}.png"
            )
    return tmp_path

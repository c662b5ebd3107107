import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tools import require

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
expect.set_options(timeout=40_000)


@pytest.fixture
def page():
    browser = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    require(None if browser else "Chromium is not installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=QUIET).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors

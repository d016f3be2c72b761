"""Real browsers, without a screen."""

import os
import shutil

import pytest
from selenium import webdriver

QUIET = "headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"


def found(*names):
    paths = [shutil.which(name) for name in names]
    if not all(paths):
        pytest.skip(f"{' and '.join(names)} are not both on the PATH")
    return paths


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location, driver = found("chromium", "chromedriver")
    for flag in (*QUIET, "disable-component-update", "disable-sync"):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def firefox():
    options = webdriver.FirefoxOptions()
    options.binary_location, driver = found("firefox-esr", "geckodriver")
    options.add_argument("--headless")
    options.set_preference("general.smoothScroll", False)
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


@pytest.fixture(scope="session", params=[chromium, firefox])
def started(request):
    with request.param() as opened:
        yield opened


@pytest.fixture
def browser(started):
    started.set_window_size(1200, 1400)
    started.get("about:blank")  # opening the same page again would be a reload, and keep its view
    yield started
    if started.name == "chrome":  # Firefox's driver keeps no log
        assert not started.get_log("browser")

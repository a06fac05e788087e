"""One headless Chromium for all the tests. Its calls block, so serve from another process."""

import atexit
import os
import shutil
from functools import cache

from selenium import webdriver
from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver.support.wait import WebDriverWait

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--window-size=1360,900",
)


@cache
def _driver():
    chromium, chromedriver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and chromedriver):
        raise RuntimeError("These tests need chromium and chromedriver on PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*_FLAGS, *(["--no-sandbox"] if is_root else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    # Chromedriver gives each browser a new, empty profile.
    driver = webdriver.Chrome(options, webdriver.ChromeService(chromedriver))
    atexit.register(driver.quit)
    return driver


def visit(test, url):
    """The browser, showing `url` until `test` ends."""
    driver = _driver()
    test.addCleanup(driver.get, "about:blank")
    driver.get_log("browser")
    driver.get(url)
    return driver


def until(driver, condition, seconds=30):
    """The first true result of ``condition()``."""
    passing = (NoSuchElementException, StaleElementReferenceException)
    return WebDriverWait(driver, seconds, 0.02, passing).until(lambda _: condition())


def find(driver, selector):
    """The element that a CSS selector names, once there is one."""
    return until(driver, lambda: driver.find_element("css selector", selector))


def errors(driver):
    """What the console has reported since the last call: exceptions and blocked content."""
    return [entry["message"] for entry in driver.get_log("browser")]

"""What a reader does with a sweep's or a sail line's page besides looking at it."""

import base64
import shutil
import subprocess

import pytest
from selenium.webdriver.support.wait import WebDriverWait


def eventually(page, condition):
    """Pictures are drawn once the browser has decoded them."""
    return WebDriverWait(page, 10, 0.05).until(lambda _: condition())


def left_and_come_back(page):
    """A page that is kept in memory meanwhile would prove nothing, so it is loaded again too."""
    page.get("about:blank")
    page.back()
    page.refresh()


def printed_text(page):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on the PATH")
    pdf = base64.b64decode(page.print_page())
    return " ".join(subprocess.check_output(["pdftotext", "-", "-"], input=pdf).decode().split())


def narrowed(page):
    """To 400 pixels, though no browser's window is under 500. Returns the width that it needs."""
    page.set_window_size(500, 900)
    page.execute_script("document.documentElement.style.width = '400px'")
    return page.execute_script("return document.body.scrollWidth")

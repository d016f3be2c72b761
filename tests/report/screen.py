"""Looking at a page, and handling it, as a reader does."""

import io

import numpy as np
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin


def part(within, selector):
    return within.find_element("css selector", selector)


def parts(within, selector):
    """Those that are on show."""
    return [each for each in within.find_elements("css selector", selector) if each.is_displayed()]


def greys(canvas):
    """Inside its axes, about zero."""
    picture = Image.open(io.BytesIO(canvas.screenshot_as_png)).convert("L")
    return np.asarray(picture, float)[32:-45, 60:-20] - 128


def in_view(viewer, axis=0):
    return [
        float(end)
        for end in part(viewer, ".shown").text.split(";")[axis].split(": ")[1].split(" to ")
    ]


def mouse(page, element):
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    return ActionChains(page, duration=0)


def turn_wheel(page, element, by):
    ActionChains(page).scroll_from_origin(ScrollOrigin.from_element(element), 0, by).pause(
        0.3
    ).perform()


def press(page, *keys):
    ActionChains(page).send_keys(*keys).perform()

"""Looking at a page, and handling it, as a reader does."""

import base64
import io

import numpy as np
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

MARGINS = 32, 20, 45, 60  # clockwise from the top, in pixels: a canvas's axes, and a little more


def part(within, selector):
    return within.find_element("css selector", selector)


def parts(within, selector):
    """Those that are on show."""
    return [each for each in within.find_elements("css selector", selector) if each.is_displayed()]


def _inside(canvas, mode, margins):
    top, right, bottom, left = margins
    url = canvas.parent.execute_script("return arguments[0].toDataURL()", canvas)
    picture = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert(mode)
    return np.asarray(picture, float)[top:-bottom, left:-right]


def greys(canvas, margins=MARGINS):
    """About zero."""
    return _inside(canvas, "L", margins) - 128


def colourfulness(canvas):
    """The usual range between a pixel's red, green and blue."""
    return np.median(np.ptp(_inside(canvas, "RGB", MARGINS), axis=2))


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

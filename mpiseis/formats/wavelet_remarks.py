"""What the remarks above a signature state of its sampling, as air-gun modellers write them."""

import re
from typing import NamedTuple

from mpiseis.formats.text import TextLine, value_of

INTERVALS = (1e-5, 0.05)  # s; a Nyquist frequency outside 10 Hz to 50 kHz betrays a wrong unit
SECONDS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6}
HERTZ = {"hz": 1.0, "khz": 1e3}

UNIT = r"(?:(?:micro|milli|[uμm])?s(?:ec(?:ond)?s?)?|k?hz)(?![a-z])"
INTERVAL = r"sampl(?:e|ing)[ _-]*(?:interval|rate|period|freq\w*)|time[ _-]*(?:step|increment)|dt"
START = r"(?:start|first)(?:[ _-]*sample)?[ _-]*time|time of (?:the )?first sample|wavelet-tfs"
COUNT = r"(?:number|no\.?) of samples|ns|nt|nsamp\w*"
# A remark that is not marked as one, and that would otherwise pass for a mistyped row.
KEY_AND_VALUE = re.compile(rf"\W*(?:[a-z][^:=]*[:=]|(?:{INTERVAL}|{START}|{COUNT})\b)", re.I)


class Sampling(NamedTuple):
    """The `interval` and the `start` time in seconds, and the count of `samples`, where stated."""

    interval: float | None
    start: float | None
    samples: int | None


def stated_sampling(remarks: list[TextLine], unit: str = "") -> Sampling:
    """From the lines above a table. `unit` is that of times without one, if the format has one."""
    interval, start, count = (_stated(remarks, name) for name in (INTERVAL, START, COUNT))
    return Sampling(
        _interval(interval[0], interval[1], interval[2] or unit) if interval else None,
        start[1] * _seconds(start[2] or unit) if start and (start[2] or unit) else None,
        round(count[1]) if count else None,
    )


def _stated(remarks: list[TextLine], name: str) -> tuple[str, float, str] | None:
    """A quantity's name as it is written, its value, and its unit, which may precede the value."""
    pattern = re.compile(
        rf"(?<![a-z])({name})(?:[\s_(\[]+(?:in )?({UNIT})[)\]]?)?(?:[\s:=;,|\"]|\.(?!\d))+"
        rf"([+-]?\d*[.,]?\d+(?:e[+-]?\d{{1,2}})?)[\s.;,|\"(\[]*({UNIT})?",
        re.I,
    )
    for found in filter(None, (pattern.search(line.whole) for line in remarks)):
        return found[1].lower(), value_of(found[3]), (found[2] or found[4] or "").lower()
    return None


def _seconds(unit: str) -> float:
    return SECONDS.get(unit.partition("s")[0], 0.0)


def _interval(name: str, value: float, unit: str) -> float | None:
    """A value with no unit counts only if just one unit makes it a possible interval."""
    if value <= 0:
        return None
    if unit:
        return 1 / (value * HERTZ[unit]) if unit in HERTZ else value * _seconds(unit)
    readings = [] if "freq" in name else [value * scale for scale in set(SECONDS.values())]
    if "freq" in name or "rate" in name:
        readings.append(1 / value)
    possible = {round(each, 12) for each in readings if INTERVALS[0] <= each <= INTERVALS[1]}
    return possible.pop() if len(possible) == 1 else None

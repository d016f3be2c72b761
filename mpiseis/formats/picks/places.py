"""Where on the line a file's velocity functions lie."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpiseis.common.errors import InputError
from mpiseis.parallel.monitor import Monitor
from mpiseis.survey import FOOT, Array
from mpiseis.survey.navigation import Navigation

FURTHEST, ALONGSIDE = 500.0, 100.0  # m: from the line, and beyond the functions that are nearest it
ABSENT = {
    "cdp": "CDP, but the data's CDP numbers, in header bytes 21-24, are absent or do not follow "
    "the midpoints. Set data.cdp_byte",
    "shotpoint": "shotpoint, but the data's shotpoints, in header bytes 17-20 or 197-200, are "
    "absent or do not follow the sources. Set data.shotpoint_byte",
}


@dataclass(frozen=True, eq=False)
class Places:
    """The file's numbers for each function, and the line that covers a `span` of x.

    Each way of placing gives its name, and an x for each function.
    """

    path: Path
    firsts: Array
    seconds: Array | None
    x_unit: float
    navigation: Navigation
    span: tuple[float, float]

    def along(self, by: str | None, monitor: Monitor) -> tuple[str, Array]:
        """Places that the file does not name are read in the way that best covers the line."""
        readings = self._readings(by)
        best, *others = sorted(
            readings, key=lambda name: self._overlap(readings[name]), reverse=True
        )
        if self._overlap(readings[best]) < 0:
            raise self._off_the_line()
        if self.seconds is not None:
            monitor.warn(
                f"The cards of {self.path.name} have two numbers. They cover the line best by "
                f"{best}, and are read so. To be sure, leave only the CDP on them."
            )
        elif others and self._overlap(readings[others[0]]) > 0:
            monitor.warn(
                f"The places in {self.path.name} could be CDP numbers or x. They cover the line "
                f'better as "{best.lower()}", and are read so. To be sure, set model.picks_by.'
            )
        return best, readings[best]

    def on_map(self, monitor: Monitor) -> tuple[str, Array]:
        """Functions that lie off the line have no finite x. A map may be in feet."""
        assert self.seconds is not None
        units = (1.0, FOOT) if self.x_unit == 1 else (self.x_unit,)
        readings = (
            self.navigation.from_map(unit * self.firsts, unit * self.seconds) for unit in units
        )
        x, away = min(readings, key=lambda each: self._distances(*each).min())
        if (nearest := self._distances(x, away).min()) > FURTHEST:
            east, north = self.navigation.on_map(np.array(self.span[:1]))[:, 0]
            raise InputError(
                f"The map coordinates in {self.path} lie {nearest:.0f} m or more from the line, "
                f"which begins at ({east:.0f}, {north:.0f}) m. Check their projection."
            )
        near = np.flatnonzero(away <= away[self._distances(x, away) <= FURTHEST].min() + ALONGSIDE)
        near = near[np.argsort(away[near], kind="stable")]
        kept = near[np.unique(np.round(x[near]), return_index=True)[1]]
        if len(kept) < len(x):
            monitor.note(f"{len(x) - len(kept)} functions lie beside the line, and are left out")
        return "their map coordinates", np.where(np.isin(np.arange(len(x)), kept), x, np.inf)

    def _distances(self, x: Array, away: Array) -> Array:
        return np.hypot(x - np.clip(x, *self.span), away)

    def _readings(self, by: str | None) -> dict[str, Array]:
        cdps, firsts = self.navigation.cdps, self.firsts
        if by not in ABSENT:
            whole = by is None and (firsts == np.round(firsts)).all()
            return {"x": firsts * self.x_unit} | ({"CDP": cdps.x(firsts)} if cdps and whole else {})
        if not (numbers := cdps if by == "cdp" else self.navigation.shotpoints):
            raise InputError(
                f"{self.path} places its picks by {ABSENT[by]}, or give x along the line with "
                'model.picks_by = "x".'
            )
        if self.seconds is None:
            return {"CDP" if by == "cdp" else by: numbers.x(firsts)}
        return {"the first number": numbers.x(firsts), "the second number": numbers.x(self.seconds)}

    def _overlap(self, x: Array) -> float:
        ends = np.array([self.span, (x.min(), x.max())])
        return float((ends[:, 1].min() - ends[:, 0].max()) / np.ptp(ends))

    def _off_the_line(self) -> InputError:
        numbered = {"CDP": self.navigation.cdps, "shotpoint": self.navigation.shotpoints}
        spans = (
            ", {} {} to {}".format(name, *sorted(numbers.at(np.array(self.span))))
            for name, numbers in numbered.items()
            if numbers
        )
        return InputError(
            f"{self.path} has picks at {self.firsts.min():.10g} to {self.firsts.max():.10g}, off "
            f"the line, which spans x = {self.span[0]:.0f} to {self.span[1]:.0f} m{''.join(spans)}"
            ". Check that they are this line's, and model.picks_by."
        )

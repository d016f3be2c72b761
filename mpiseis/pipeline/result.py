"""What `run` finds in the end."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpiseis.common.brief import brief
from mpiseis.imaging.shared.result import Image
from mpiseis.pipeline.image_verdict import ImageVerdict
from mpiseis.pipeline.verdict import Verdict
from mpiseis.source.result import NearFit
from mpiseis.survey import Array, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.velocity.gathers.result import Gathers
from mpiseis.velocity.stack import Stacks


@dataclass(frozen=True, eq=False)
class Processed:
    """What `run` finds. Shots are this rank's; all else is the same on every rank.

    Attributes
    ----------
    primaries
        The input less its surface multiples and direct wave, on its own traces and in its units.
    multiples
        The surface multiples as the cable recorded them, likewise.
    wavelet, band, history, stopped
        As in `Primaries`. Only the papers' methods have a history.
    stacks
        Those of the input, the primaries and the multiples.
    picks
        The stacking velocities that the run picked, if it was given none.
    image
        None if the run ended with the primaries.
    verdict
        How far the primaries can be trusted, and why. Printing it gives the log's last lines.
    sea, fit
        The seabed along the line; and the whole model of the near traces, if the cable allowed one.
    gathers, image_verdict
        With an image: the image gathers of its background, and how far it can be trusted.
    q
        The rock's quality factor, if the primaries' spectra tell it.
    warnings
        What the API warned of, on the way to this result.

    Examples
    --------
    >>> from mpiseis import api
    >>> towed = api.SyntheticSettings(width_m=700, depth_m=330, stations=28, station_spacing_m=20,
    ...     peak_hz=9, duration_s=0.9, source_depth_m=6, receiver_depth_m=10, offsets_m=(-400, -40))
    >>> line = api.model(towed).line
    >>> x = line.geometry.source_x
    >>> shots = api.shots_of(line.traces, x, x, 0.008, source_depth_m=6, receiver_depth_m=10)
    >>> found = api.run(shots, until="primaries", epsi=api.EpsiSettings(iterations=5))
    >>> found.primaries.count == shots.count, found.image
    (True, None)
    """

    primaries: Shots
    multiples: Shots
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str
    stacks: Stacks | None = None
    picks: Sequence[VelocityFunction] | None = None
    image: Image | None = None
    verdict: Verdict | None = None
    sea: Sea | None = None
    fit: NearFit | None = None
    gathers: Gathers | None = None
    image_verdict: ImageVerdict | None = None
    q: float | None = None
    warnings: tuple[str, ...] = ()

    __repr__ = brief

"""What `run` chooses where the job is silent, beyond the defaults of the single commands."""

import numpy as np

from mpiseis.common.settings import LONGEST_INTERVAL_S
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.parallel import Comm
from mpiseis.parallel.monitor import Monitor
from mpiseis.preprocess.pipeline import Preparation
from mpiseis.preprocess.sample import sample, spectrum_of
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.signal.spectrum import BAND_LEVEL, Spectrum
from mpiseis.signal.summary import DataSummary
from mpiseis.survey import FEWEST_SAMPLES, TimeAxis, Wavelet
from mpiseis.survey.shots import Shots

NYQUIST_SHARE = 0.75  # that the band may reach: the resampling sinc is flat to 0.88
INTERVAL_STEP = 5e-4  # s
FREQUENCIES = 12  # a moving spread draws many shots at each, which makes up for the fewer
UNLIKE = 0.5  # of the wavelet that was found: several times its usual error
WORTH_RESAMPLING = 1.25  # the least ratio of intervals that saves more than it costs


def first_spectrum(shots: Shots, comm: Comm) -> Spectrum:
    """That of a few recorded shots: near enough the upgoing field's to plan with."""
    return spectrum_of(sample(shots, comm), shots.time)


def with_interval(
    prepare: PrepareSettings,
    epsi: EpsiSettings,
    spectrum: Spectrum,
    time: TimeAxis,
    monitor: Monitor,
) -> PrepareSettings:
    """Work at the longest interval that holds the band, since cost follows the samples."""
    bands = epsi.band_hz or spectrum.band(BAND_LEVEL), prepare.band_hz
    highest = max(band[1] for band in bands if band)
    interval = round(INTERVAL_STEP * (NYQUIST_SHARE / (2 * highest) // INTERVAL_STEP), 6)
    longest = min(time.duration / (2 * FEWEST_SAMPLES), LONGEST_INTERVAL_S)
    if prepare.interval_s or not WORTH_RESAMPLING * time.interval <= interval <= longest:
        return prepare
    monitor.note(
        f"The band ends at {highest:.0f} Hz, so the work is done at {1000 * interval:g} ms. "
        f"Results return to {1000 * time.interval:g} ms. To choose, set prepare.interval_s."
    )
    return prepare.model_copy(update={"interval_s": interval})


def within(
    image: ImageSettings, given: TimeAxis, used: TimeAxis, monitor: Monitor
) -> ImageSettings:
    """A band that the `given` data can hold is cut to what the interval of the work does."""
    low, high = image.band_hz or (0, 0)
    if not low < (top := NYQUIST_SHARE * used.nyquist) < used.nyquist < high <= given.nyquist:
        return image
    monitor.note(
        f"At {1000 * used.interval:g} ms the image stops at {top:.0f} Hz, short of image.band_hz. "
        "To go higher, set prepare.interval_s."
    )
    return image.model_copy(update={"band_hz": (low, top)})


def with_draws(image: ImageSettings, estimate: bool) -> ImageSettings:
    """Fewer frequencies in a draw, whose factors are most of a long line's memory and time.

    All frequencies are predicted at the end only if the wavelet is to be fitted to them.
    """
    ours = {"frequencies": FREQUENCIES, "predict_all": estimate, "even_draws": True}
    return image.model_copy(
        update={k: v for k, v in ours.items() if k not in image.model_fields_set}
    )


def with_band(
    image: ImageSettings, spectrum: Spectrum, preparation: Preparation, monitor: Monitor
) -> ImageSettings:
    """Unless the job names a band: all that the demultiple had at the low end, which is cheap to
    image, and at the high end only what the spacing does not alias.

    No band starts where the line is cut. The wavelet is not, so no image could fit the line there.
    """
    low, high = image.band_hz or (spectrum.band(BAND_LEVEL)[0], spectrum.band()[1])
    if low < preparation.lowest_hz < high / 2:
        low = preparation.lowest_hz
        if image.band_hz:
            monitor.note(f"The cable's ghost leaves too little under {low:.1f} Hz to image that.")
    unaliased_hz = np.inf if image.band_hz else preparation.unaliased_hz
    if 2 * low < unaliased_hz < high:
        monitor.note(
            f"The data reach {high:.0f} Hz, but their spacing aliases steep waves above "
            f"{unaliased_hz:.0f} Hz, so the image stops there. To go higher, set image.band_hz."
        )
        high = unaliased_hz
    return image.model_copy(update={"band_hz": (low, high)})


def wavelet(given: Wavelet | None, found: Wavelet, look: DataSummary, monitor: Monitor) -> Wavelet:
    """The job's wavelet, with a warning if the multiples speak against it; or else theirs."""
    if given is None:
        return found
    hz = np.linspace(*look.spectrum.band(), 200)
    ours, theirs = found.spectrum(hz), given.spectrum(hz)
    if np.linalg.norm(theirs - ours) > UNLIKE * np.linalg.norm(ours):
        monitor.warn(
            f"wavelet.path is {np.linalg.norm(theirs) / np.linalg.norm(ours):.3g} times as strong "
            "as the wavelet that the multiples show, or differs in shape or timing, and the image "
            "will be as wrong. It must be in the data's units and hold the source's ghost. Compare "
            "it with run-wavelet.txt, or leave it out."
        )
    return given

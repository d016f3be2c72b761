"""The multiples by the chosen method, with the steps that finish them."""

import numpy as np

from mpiseis.epsi.complete import completed
from mpiseis.epsi.denoise import Denoising
from mpiseis.epsi.matching import Matching
from mpiseis.epsi.original import original_epsi
from mpiseis.epsi.robust import Estimate, robust_epsi
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.setup import Setup
from mpiseis.epsi.srme import srme
from mpiseis.epsi.steep import steep_multiples
from mpiseis.parallel import total
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Array, Line
from mpiseis.transforms.sinc import ramp

TRIAL_SHOTS = 16
WORTH_MATCHING = 0.15  # of the energy: primaries alone pass the guard in about one window of twenty


def solved(
    setup: Setup, whole: Line, settings: EpsiSettings, monitor: Monitor
) -> tuple[Estimate, Array]:
    """The method's estimate, and its multiples in the input's units. EPSI's are −G·P.

    `whole` is the setup's line with any steep waves that were taken out of it.
    """
    if settings.method == "srme":
        found, multiples = srme(setup, settings, monitor)
        return found, setup.unscaled(multiples)
    robust = settings.method == "robust"
    found = (robust_epsi if robust else original_epsi)(setup, settings, monitor)
    green = found.green
    if robust and settings.complete and len(found.history):
        monitor.step("Completing the multiples", 0, 1)
        found, green = completed(setup, found)

    def bounced(f: int) -> Array:
        upgoing = setup.upgoing[f] if found.gap is None else setup.upgoing[f] + found.gap[f]
        return -setup.series.product(upgoing, green[f])

    if green is not found.green and whole is not setup.line:
        steep, matched = steep_multiples(setup, whole, found.source, green), whole
        multiples = setup.each(lambda f: bounced(f) + steep[f], out=steep)
    else:
        multiples, matched = setup.each(bounced), setup.line
    multiples = setup.fourier.to_time(multiples)
    if robust and settings.denoise:
        _denoise(setup, multiples, green)
    multiples = setup.unscaled(multiples)
    if robust and settings.local_match:
        _match_locally(setup, matched, multiples, monitor)
    if green is not found.green:
        monitor.step("Completing the multiples", 1, 1)
    return found, multiples


def _denoise(setup: Setup, multiples: Array, green: Array) -> None:
    """On the setup's scale. Noise n in P makes n·G, and as much again through its copy n/q in G."""
    line, spectrum, hz = setup.line, setup.timing.spectrum, setup.fourier.hz
    own = [np.vdot(matrix, matrix).real / len(matrix) for matrix in setup.store.rows(green)]
    echo = 2 * setup.fourier.joined(np.array(own, float))
    noise = np.interp(hz, spectrum.hz, spectrum.noise / setup.scale) ** 2
    noise = noise / (line.time.interval * line.time.duration)
    lag = line.geometry.spacing / setup.timing.picks.velocity
    denoised = Denoising(setup.time, lag, 1 / setup.dominant_hz, hz, echo * noise)
    for gather in setup.store.rows(multiples):
        gather[...] = denoised(gather)


def _match_locally(setup: Setup, line: Line, multiples: Array, monitor: Monitor) -> None:
    """Unless a few shots show the prediction to be so good that a match could only do harm."""
    wavelength = setup.timing.picks.velocity / setup.dominant_hz
    match = Matching.guarded(setup.period_samples, wavelength / line.geometry.spacing)
    every, energies = max(line.geometry.shape[0] // TRIAL_SHOTS, 1), np.zeros(2)
    for (shot, gather), model in zip(line.gathers(), multiples, strict=True):
        if shot % every == every // 2:
            energies += match.judged(gather, model * line.recorded[shot, :, None])[1]
    poor, whole = total(energies, setup.space.comm)
    if poor <= WORTH_MATCHING * whole:
        return
    monitor.note(f"A local match improves {poor / whole:.0%} of the multiples, so it is applied.")
    for (shot, gather), model in zip(line.gathers(), multiples, strict=True):
        live = line.recorded[shot]
        model[live] = match(gather, model * live[:, None])[live]


def mute_before_first_multiple(setup: Setup, multiples: Array) -> None:
    """What is predicted earlier comes from noise, or from what is left of the direct wave."""
    line, timing = setup.line, setup.timing
    onsets = timing.earliest(line, bounces=2) + timing.delay
    for gather, times in zip(setup.store.rows(multiples), onsets, strict=True):
        gather *= ramp(1 + (line.time.times - times[:, None]) * setup.dominant_hz)

"""Findings on the near-trace fit, and on surveys that are not the towed line that is assumed."""

from collections.abc import Iterator

import numpy as np

from mpiseis.common import Finding, InputError, caution, doubt, note
from mpiseis.common.findings import counted, worded_range
from mpiseis.parallel import Comm, allgather
from mpiseis.preprocess.depths import notch_mismatch
from mpiseis.preprocess.sample import sample
from mpiseis.signal import frequencies, to_spectra
from mpiseis.signal.seabed import first_break_times
from mpiseis.source.fit import FitConstraints
from mpiseis.source.result import NearFit
from mpiseis.survey import WATER_VELOCITY, Shots

KINDS = {True: "point", False: "line"}  # of source
DEEPEST_TOW = 60.0  # m; deeper sensors lie on the seabed, or the headers mean something else
ON_SEABED = 0.8  # of the water's depth
VELOCITY_TOLERANCE = 0.015  # cable stretch and the seasons change the velocity by this much
MOST_ALIASED = 0.05  # of the multiples' energy. About as much is mispredicted, which leaves 13 dB
MOST_CYCLES = 0.85  # cycles per trace. At 1, a grazing wave is aliased onto a vertical one
FEWEST_CHANNELS = 12  # needed to judge their order
BACKWARDS = 0.8  # the share of first breaks that must come earlier than the nearer channel's
SINES = np.linspace(0, 1, 11)
OCEAN_RANGE = 0.04  # to either side of the usual velocity: from polar to tropical water


def check_order_of_channels(shots: Shots, comm: Comm) -> None:
    """Refuse a cable whose first arrivals come earlier as the stated offset grows."""
    backwards = []
    for shot in (each for each in sample(shots, comm) if len(each.traces) >= FEWEST_CHANNELS):
        order = np.argsort(np.abs(shot.offsets))
        steps = np.diff(first_break_times(shot.traces[order], shots.time))
        backwards.append(np.mean(steps < 0) > BACKWARDS)
    if backwards and np.mean(backwards) > 0.5:
        raise InputError(
            "The first arrivals come earlier as the offset grows, so the channels' offsets run the "
            "wrong way along the cable. Assign the geometry again with data.channel_spacing_m and "
            "data.near_offset_m."
        )


def check_fit(fit: NearFit | None, known: FitConstraints) -> Iterator[Finding]:
    """Report the near-trace fit, and where it disagrees with the job or the headers."""
    if fit is None:
        yield doubt(
            "too-few-channels",
            "The shots have too few traces to model the near offsets, so the direct wave is not "
            "removed, and the water velocity is not checked.",
            "Give data with more channels.",
        )
        return
    found = fit.acquisition
    yield note(
        "near-traces",
        f"The near traces were modelled at {len(fit.x)} locations. The water is "
        f"{worded_range(fit.sea.depths)} m deep, at {found.velocity:.0f} m/s. The source is a "
        f"{KINDS[found.point_source]} source, whose signature peaks at {fit.peak_s:.3f} s and "
        f"rings for {fit.ringing_s:.2f} s. The arrays are {found.array_m:.0f} m long. The misfit "
        f"is {fit.misfit:.0%} of the near traces' amplitude.",
    )
    if fit.drift:
        most = fit.drift.sizes(fit.x).max()
        text = f"The signature varies by up to {most:.0%} along the line, which is compensated."
        yield note("drift", text)
    if known.ghosted and not found.has_direct:
        text = "The nearest traces show no direct wave, so none was removed."
        yield caution("no-direct-wave", text, "If they are deghosted too, set data.upgoing = true.")
    if known.ghosted and known.point_source is fit.fades_as_point is None:
        yield note(
            "kind-of-source",
            "The direct wave does not show whether the source is a point or a line source.",
            "Set prepare.point_source to true for field data, and to false for a 2D simulation.",
        )
    if fit.fades_as_point is not None and known.point_source not in (None, fit.fades_as_point):
        yield doubt(
            "kind-of-source",
            f"The direct wave has the geometrical spreading of a {KINDS[fit.fades_as_point]} "
            "source, but prepare.point_source says otherwise.",
            "Amplitudes will be wrong unless you leave that key out.",
        )
    if known.seabed_s and np.abs(fit.sea.seabed - known.seabed_s).min() > fit.period / 2:
        yield doubt(
            "seabed-time",
            f"The job puts the seabed at {known.seabed_s:.3f} s, but the near-trace fit moved from "
            f"there to {np.median(fit.sea.seabed):.3f} s, so it may have picked another event.",
            "Correct epsi.seabed_time_s, or leave it out.",
        )
    whose, expected, tolerance = "sea water has about", WATER_VELOCITY, OCEAN_RANGE
    if stated := known.velocity or known.stated_velocity:
        whose = "the job says" if known.velocity else "the headers say"
        expected, tolerance = stated, VELOCITY_TOLERANCE
    if fit.direct_velocity and abs(fit.direct_velocity / expected - 1) > tolerance:
        yield doubt(
            "water-velocity",
            f"The direct wave travels at {fit.direct_velocity:.0f} m/s, but {whose} "
            f"{expected:.0f} m/s.",
            "Check the positions, their unit and the sample interval, or set "
            "prepare.water_velocity_m_s.",
        )


def check_survey(shots: Shots, fit: NearFit | None, ghosted: bool, comm: Comm) -> Iterator[Finding]:
    """Report where the shots are not the towed line that is assumed. All ranks find the same."""
    some, end = sample(shots, comm), float(shots.time.times[-1])
    velocity, fired_s = (fit.acquisition.velocity, fit.peak_s) if fit else (WATER_VELOCITY, 0.0)
    furthest = max(float(np.abs(shot.offsets).max(initial=0)) for shot in some)
    deepest = max(float(shot.receiver_depth.max(initial=0)) for shot in some)
    waters = [shot.water_depth for shot in some] + (
        [*fit.sea.depths] if fit and fit.trusted else []
    )
    if deepest > min(DEEPEST_TOW, ON_SEABED * max(waters) or np.inf):
        yield doubt(
            "ocean-bottom",
            f"Receivers {deepest:g} m deep lie on the seabed, or far below any towed cable. "
            "Ocean-bottom data are not processed correctly.",
            "If the headers are wrong, set prepare.receiver_depth_m.",
        )
    elif ghosted and (mismatch := notch_mismatch(some, shots.time, velocity)):
        yield doubt(
            "wrong-depth",
            f"The spectrum {mismatch}, which the stated depths do not explain, so deghosting "
            "distorts the data.",
            "Check prepare.receiver_depth_m and prepare.source_depth_m.",
        )
    if furthest / velocity + fired_s > end:
        yield doubt(
            "short-record",
            "The record ends before the direct wave reaches offsets beyond "
            f"{velocity * max(end - fired_s, 0):.0f} m, so few multiples can be predicted there.",
            "Use more of the record, or leave those offsets out with data.max_offset_m.",
        )


def aliased_share(multiples: Shots, safe_hz: float, velocity: float, comm: Comm) -> float:
    """The spatially aliased share of the multiples' energy, with late times weighted up.

    Grazing waves are aliased above `safe_hz`. Each sample is given the dip of a path in water.
    """
    time, energies = multiples.time, np.zeros(2)
    hz, paths = frequencies(time), velocity * np.maximum(time.times, time.interval)
    for shot in sample(multiples, comm):
        sines = np.minimum(np.abs(shot.offsets)[:, None] / paths, 1)
        for sine, weights in zip(SINES, np.eye(len(SINES)), strict=True):
            part = shot.traces * paths * np.sqrt(np.interp(sines, SINES, weights))
            power = np.sum(np.abs(to_spectra(part, time)) ** 2, axis=0)
            energies += power[hz * sine > safe_hz].sum(), power.sum()
    return float(energies[0] / (energies[1] or 1))


def check_sampling_of_multiples(
    multiples: Shots, spacing: float, velocity: float, comm: Comm
) -> Iterator[Finding]:
    """Report aliased multiples. The later QC leaves steep dips out, so it cannot show them."""
    safe_hz = MOST_CYCLES * velocity / spacing
    if (share := aliased_share(multiples, safe_hz, velocity, comm)) >= MOST_ALIASED:
        yield doubt(
            "aliased",
            f"The group interval aliases {share:.0%} of the multiples' energy beyond repair, so "
            f"steeply dipping multiples above {safe_hz:.0f} Hz are poorly removed.",
            f"Use the result only within the stack's mute, or below {safe_hz:.0f} Hz.",
        )


def check_coverage(shots: Shots, seabed_s: float, fired_s: float, comm: Comm) -> Iterator[Finding]:
    """Report a line or record too short to predict multiples. `seabed_s` is the earliest."""
    x = allgather((shot.source_x for shot in shots.own if len(shot.traces)), comm)
    furthest = max(float(np.abs(shot.offsets).max(initial=0)) for shot in sample(shots, comm))
    if np.ptp(x) < furthest / 2:
        yield doubt(
            "few-shots",
            f"With only {counted(len(x), 'shot')}, over {np.ptp(x):.0f} m, the line is too short "
            "for its cable: most multiples have their surface bounce where no shot was fired.",
            f"Give shots over {2 * furthest:.0f} m or more, and use the middle of the line.",
            failed=np.ptp(x) < furthest / 4,
        )
    if (first := 2 * seabed_s + fired_s) > (end := float(shots.time.times[-1])):
        yield doubt(
            "short-record",
            f"The record ends before the first multiple: it ends at {end:.2f} s, and the multiple "
            f"arrives at {first:.2f} s. So only the direct wave was removed, and the wavelet was "
            "estimated from it alone.",
            "Use more of the record, if there is more (data.last_time_s).",
        )

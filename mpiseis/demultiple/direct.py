"""The multiples for a known wavelet, by direct inversion at each frequency.

With q known, P = G·(q − P) is linear in G, and the primaries are G·q = P·(I − P/q)⁻¹. No earth
reflects more than it receives, so that matrix is never near singular. Only the band of its inverse
is needed, which a sweep along the line and back gives at the cost of three products.

A wavelet that is too weak does bring the matrix near singular, and the error would then spread
along the line. So wherever G comes out as more than a perfect mirror's, the bounces are weakened.

A trace's multiples bounce near its own cable. So each group of ranks inverts only a stretch of the
line, with a halo beyond which the rest changes nothing.
"""

import numpy as np
from scipy.linalg.lapack import cgetrf, cgetri, cgetri_lwork

from mpiseis.common import Array, Context
from mpiseis.demultiple.antialias import Antialias, leg_weights
from mpiseis.demultiple.denoise import denoise
from mpiseis.demultiple.ends import Extension
from mpiseis.demultiple.last_bounce import correct_last_bounce
from mpiseis.demultiple.prediction import DIRECT, DemultipleProblem, Prediction
from mpiseis.demultiple.setup import Wavefields
from mpiseis.demultiple.timing import Timing
from mpiseis.parallel.exchange import Groups
from mpiseis.signal import ramp
from mpiseis.survey import Geometry, Spread, Wavelet
from mpiseis.survey.line import FRINGE

DAMPING = 1.25  # over the record: of a multiple that would wrap around into it, a twelfth is left
WATER_LEVEL = 0.01  # of the wavelet's peak: its spectrum is not divided out below this
WEAKENING, MOST_WEAKENINGS = 0.5, 6  # enough for a wavelet that is 64 times too weak
HALO_CABLES = 2  # one for the receivers, and one for the bounces that lie beyond them
FAINT = 1e-4  # of I: a P/q below it predicts less than single precision's rounding


def by_direct_inversion(problem: DemultipleProblem, context: Context) -> Prediction:
    line, timing, wavelet = problem.line, problem.timing, problem.wavelet
    assert wavelet
    spectrum, settings = timing.spectrum, problem.settings
    groups = groups_of(line.geometry, context.comm.size)
    fields = Wavefields(line, timing.band, spectrum, context.comm, groups)
    multiples = problem.side_by_side(
        [_of_one_side(fields, timing, wavelet, sign, settings.antialias) for sign in problem.sides]
    )
    if settings.denoise:
        hz, unit = fields.fourier.hz, fields.scale * line.time.interval
        inverse = inverse_wavelet(fields, wavelet)
        gain = np.abs(inverse * np.interp(hz, spectrum.hz, spectrum.amplitude) / unit) ** 2
        gain *= line.recorded.sum(axis=1).max()
        denoise(multiples, line, problem.on_cable, timing, hz, gain)
    correct_last_bounce(multiples, problem, context.comm)
    return Prediction(DIRECT, multiples, timing, wavelet)


def groups_of(geometry: Geometry, ranks: int) -> Groups:
    return Groups.along(geometry.shape[0], HALO_CABLES * geometry.reach, ranks)


def _of_one_side(
    fields: Wavefields, timing: Timing, wavelet: Wavelet, heading: int, antialias: bool
) -> Array:
    """The multiples in the input's units, for the offsets that have the `heading`'s sign."""
    line, time, velocity = fields.line, fields.time, timing.sea.velocity
    spacing, steps = line.geometry.spacing, line.spread.receivers - line.geometry.nearest[:, None]
    damping = np.exp(-DAMPING * time.times / time.duration).astype("f4")
    fading = damping * ramp((time.samples - np.arange(time.samples)) / 2).astype("f4")
    paths = velocity * np.maximum(time.times + fields.shift - timing.delay, time.interval)
    reach = line.geometry.reach
    ahead = spacing * np.arange(-line.spread.width, line.spread.width + 1)[:, None]
    weights = leg_weights(ahead, paths, velocity * timing.period, spacing * (reach + 1)) * fading
    onsets = timing.earliest(line) + timing.delay - fields.shift
    filters = Antialias.of(line, timing, strictly=True) if antialias else None
    felt = weights.any(axis=1) & (ahead[:, 0] < 0)

    def legs(shots: slice) -> Array:
        traces, forward = fields.padded(shots), heading * steps[line.shots][shots]
        for gather, own, first in zip(traces, forward, onsets[shots], strict=True):
            if filters:
                back = np.flatnonzero(felt[own + line.spread.width])
                record = gather[:, fields.lead :]
                record[back] = filters(record[back], spacing * own[back], backward=True)
            gather *= weights[own + line.spread.width]
            early = slice(time.times.searchsorted(first.max()))
            gather[:, early] *= ramp(1 + (time.times[early] - first[:, None]) / timing.period)
        return traces

    upgoing = fields.fourier.to_frequency(legs)
    extension = Extension(line, timing, fields.fourier.held)
    inversion = BandInversion(extension.spread, reach + FRINGE)
    inverse = inverse_wavelet(fields, wavelet, -1j * DAMPING / (2 * np.pi * time.duration))
    inverse = inverse[fields.fourier.own]

    def multiples(f: int) -> Array:
        bounced = upgoing[f] * inverse[f]
        if np.abs(bounced).max() < FAINT:
            return np.zeros_like(bounced)
        bounced = extension.extended(bounced)
        return extension.cut_back(bounced - inversion.stable_series(bounced)) / inverse[f]

    def undamp(traces: Array, _: slice) -> None:
        traces /= damping

    return fields.unscaled(fields.fourier.to_time(fields.each(multiples, out=upgoing), undamp))


def inverse_wavelet(fields: Wavefields, wavelet: Wavelet, damping: complex = 0) -> Array:
    """The inverse of Q's diagonal at each frequency, or 0 where there is nothing to invert."""
    diagonal = fields.diagonal(wavelet, fields.fourier.hz + damping)
    level = WATER_LEVEL * np.abs(diagonal).max() or 1
    return (diagonal.conj() / (np.abs(diagonal) ** 2 + level**2)).astype("c8")


class BandInversion:
    """For (shot, slot) matrices B on a spread, whose slots lie within a `reach` of the diagonal.

    In blocks as wide as that, I − B is tridiagonal. The same blocks of its inverse follow from
    its factors alone (Takahashi et al., 1973).
    """

    def __init__(self, spread: Spread, reach: int) -> None:
        count = len(spread.first)
        self._size = size = -(-count // max(count // max(reach, 1), 1))
        rows = np.arange(count)[:, None]
        columns = spread.receivers - (rows // size - 1) * size
        self._inside = (columns >= 0) & (columns < 3 * size)
        self._places = (3 * size * rows + columns)[self._inside]
        self._blocks = np.empty((-(-count // size), size, 3 * size), "c8")
        self._work = int(cgetri_lwork(size)[0].real)

    def stable_series(self, bounced: Array) -> Array:
        """The band of B·(I − D·B)⁻¹. The diagonal D is I, unless a row of G then gains energy."""
        weights = np.ones((len(bounced), 1), "f4")
        for _ in range(MOST_WEAKENINGS):
            green = self.series(weights * bounced)
            gaining = ~(np.linalg.norm(green, axis=1) <= 1)  # as a row that overflowed is
            if not gaining.any():
                return green / weights
            weights[gaining] *= WEAKENING
        return np.where(gaining[:, None], bounced, green / weights)

    def series(self, bounced: Array) -> Array:
        """The band of B + B² + …, which is (I − B)⁻¹ − I."""
        blocks, diagonal = self._blocks, np.diag_indices(self._size)
        blocks[...] = 0
        blocks.ravel()[self._places] = bounced[self._inside]
        lower, middle, upper = np.split(blocks, 3, axis=2)
        for k in range(len(blocks)):  # each pivot's inverse, and the blocks beside it times that
            pivot = -middle[k] - lower[k] @ upper[k - 1] if k else -middle[k]
            pivot[diagonal] += 1
            factors, order, _ = cgetrf(pivot.T, overwrite_a=True)
            middle[k] = cgetri(factors, order, self._work, overwrite_lu=True)[0].T
            if k:
                lower[k] = lower[k] @ middle[k - 1]
            if k < len(blocks) - 1:
                upper[k] = middle[k] @ upper[k]
        for k in reversed(range(len(blocks) - 1)):
            upper[k] = upper[k] @ middle[k + 1]
            middle[k] += upper[k] @ lower[k + 1]
            lower[k + 1] = middle[k + 1] @ lower[k + 1]
        middle[:, *diagonal] -= 1
        result = np.zeros((len(self._inside), self._inside.shape[1]), "c8")
        result[self._inside] = blocks.ravel()[self._places]
        return result

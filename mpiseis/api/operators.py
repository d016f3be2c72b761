"""EPSI's product and the receivers' ghost as linear operators."""

import numpy as np
from mpi4py import MPI

from mpiseis.api.calls import Call
from mpiseis.common import SILENT, InputError, Monitor
from mpiseis.demultiple.papers import check_geometry
from mpiseis.demultiple.problem import EpsiProduct
from mpiseis.demultiple.series import Linearized, Series
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.demultiple.setup import Wavefields
from mpiseis.parallel import Comm, allgather
from mpiseis.preprocess.cable import MISFIT
from mpiseis.preprocess.planewaves import PlaneWaves, Wanted
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.signal import BAND_LEVEL, Spectrum, frequencies
from mpiseis.signal.spectrum import check_aliasing, chosen_band, unaliased_hz
from mpiseis.survey import SEA_WATER, WATER_VELOCITY, Line, Shot, Shots, Wavelet


def epsi_product(
    line: Line,
    wavelet: Wavelet | None = None,
    *,
    multiples: bool = True,
    band_hz: tuple[float, float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    monitor: Monitor = SILENT,
) -> EpsiProduct:
    """Make the operator from a Green's function G to the data G·(q·I − P) that it predicts.

    G is in 1/(m·s) from time zero, as `Primaries.green` is, and the data are in the line's units.

    Parameters
    ----------
    line
        This rank's share of P, with a shot and a receiver at every station of a regular grid.
    wavelet
        q. Without one, the operator gives the multiples −G·P alone.
    multiples
        If false, it gives the primaries G·q alone.
    band_hz
        The lowest and highest frequency that is kept; by default those of `epsi`.
    comm
        The ranks that call this together, and that then apply the operator together.
    monitor
        Receives notes. If it has its own `warn`, warnings go there, not to Python.

    Returns
    -------
    EpsiProduct
        Its vectors hold all ranks' shots. `line.whole()` gives the data in that form.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> A = api.epsi_product(made.line, made.wavelet)
    >>> (A.H @ made.line.whole()).shape
    (24, 24, 112)
    """
    check_geometry(line.geometry, call := Call(monitor, comm))
    if wavelet is None and not multiples:
        raise InputError("With no wavelet and no multiples the product is zero. Give a wavelet.")
    spectrum, given = Spectrum.of(line, comm), EpsiSettings(band_hz=band_hz).band_hz
    band = chosen_band(given, "band_hz", spectrum, line.time, BAND_LEVEL)
    if multiples:
        highest = (given or spectrum.band())[1]
        safe_hz = unaliased_hz(line.geometry, line.water_velocity or WATER_VELOCITY)
        check_aliasing(line.geometry, highest, safe_hz, call)
    fields = Wavefields(line, band, spectrum, comm)
    series = Series(line.spread, line.geometry.gap(line.spread), 0)
    upgoing = fields.fourier.to_frequency(lambda shots: fields.padded(shots) * multiples)
    source = fields.diagonal(wavelet, fields.hz) if wavelet else np.zeros(len(fields.hz))

    def factor(f: int, gain: complex) -> Linearized:
        return Linearized(series, (series.downgoing(source[f], upgoing[f], gain),))

    unit = fields.scale * line.geometry.spacing * line.time.interval
    return EpsiProduct(fields, factor, np.full(len(fields.hz), unit))


def ghost(
    shots: Shots, water_velocity_m_s: float | None = None, *, comm: Comm = MPI.COMM_WORLD
) -> Redatuming:
    """Make the operator from the upgoing pressure at the sea surface to the pressure on the cable.

    A plane wave gets the factor 2i·sin(kz·z), for a receiver at the depth z. The receivers may
    have any positions and depths, so a cable may slant. Waves that are slower than sound in water
    are dropped.

    Parameters
    ----------
    shots
        This rank's shots. Only their receivers' positions and depths are used.
    water_velocity_m_s
        By default what the headers state, or else 1500.
    comm
        The ranks that call this together, and that then apply the operator together.

    Returns
    -------
    Redatuming
        Its vectors are (trace, time), with all ranks' shots in turn, as `shots.whole()` has them.

    Examples
    --------
    >>> import numpy as np
    >>> from mpiseis import api
    >>> x, traces = 12.5 * np.arange(16), np.random.default_rng(0).normal(size=(2, 16, 50))
    >>> shots = api.shots_of(traces, x[:2], x, 0.004, receiver_depth_m=10)
    >>> (api.ghost(shots).H @ shots.whole()).shape
    (32, 50)
    """
    velocity = water_velocity_m_s or shots.water_velocity or WATER_VELOCITY
    if not SEA_WATER[0] <= velocity <= SEA_WATER[1]:
        raise InputError(f"{velocity:g} is not a velocity of water. Give it in m/s.")
    if not any(allgather((shot.receiver_depth.any() for shot in shots.own), comm)):
        raise InputError("The receivers have no depth, so they have no ghost. Give their depths.")
    noise = np.where(frequencies(shots.time) > 0, MISFIT, np.inf)
    requests = [
        Wanted(
            Shot(shot.source_x, shot.source_depth, x, np.zeros(len(x)), shot.traces), x,
            shot.receiver_depth,
        )
        for shot in shots.own
        for x in [shot.receiver_x]
    ]  # fmt: skip
    waves = PlaneWaves(shots.time, velocity, False, noise, shots.store)
    return Redatuming(waves, requests, ("pressure",), comm)

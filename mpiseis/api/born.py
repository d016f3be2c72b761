"""Born modelling as a linear operator, and the problem in which its wavelet is unknown."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mpiseis.api.calls import Call, budgeted
from mpiseis.common import SILENT, Array, InputError, Monitor, WithFindings, doubt
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.frequency.observations import Observations
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.settings import ImageSettings
from mpiseis.imaging.shared.setup import Bands, ImagingSetup
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.imaging.start import check_wavelet, impulse
from mpiseis.parallel import Comm
from mpiseis.signal import DataSummary
from mpiseis.solvers.wavelet_fit import window_times
from mpiseis.survey import Line, Medium, Wavelet
from mpiseis.velocity.split import SplitMedium
from mpiseis.wave.settings import SolverSettings
from mpiseis.wave.solver import Solver


class BornModelling(WithFindings):
    """Born modelling of a line in a background. `whole` and `draw` give its linear operators.

    They map an image in s²/m² to spectra ∫p(t)·exp(−2πi·f·t)dt, divided by `scale`. Each frequency
    f has a small negative imaginary part, which damps what the record's end cuts off. A rank holds
    the spectra of its own shots, and the factors that its memory has room for. All operators from
    one `BornModelling` share those factors.

    Parameters
    ----------
    line
        This rank's share of the upgoing field. It gives the geometry, and the areal source.
    medium
        The smooth background, on every rank. It must span the line, and start at the sea surface.
    wavelet
        The source, with its ghost, in the data's units; by default an impulse at time zero.
    areal
        Inject the data as an areal source too, so that the surface multiples are modelled.
    density
        Take a density contrast beside the image, as `Image.contrasts` has it.
    weighted
        Weight the data by frequency and by angle, as `image` does. Solvers then converge sooner.
    band_hz
        The lowest and highest frequency; by default the line's own.
    fill, water_depth_m, solver
        As for `image`. Without a `fill`, the areal source lacks the missing traces.
    comm
        The ranks that call this together, and that then apply its operators together.
    monitor
        Receives notes. If it has its own `warn`, warnings go there, not to Python.

    Attributes
    ----------
    preconditioner
        (nz, nx) in s²/m²: the factor on its unknowns by which `image` mutes the water and evens
        out depth.
    scale
        The peak of the data's amplitude spectrum, which keeps their units out of single precision.
    findings, warnings
        The findings made in setting this up, and the texts of the warnings among them.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> F = api.BornModelling(made.line, made.background, made.wavelet, areal=False).whole()
    >>> (F @ made.image).shape == F.dimsd
    True
    """

    def __init__(
        self,
        line: Line,
        medium: Medium,
        wavelet: Wavelet | None = None,
        *,
        areal: bool = True,
        density: bool = False,
        weighted: bool = False,
        band_hz: tuple[float, float] | None = None,
        fill: Array | None = None,
        water_depth_m: float | None = None,
        solver: SolverSettings = SolverSettings(),
        comm: Comm = MPI.COMM_WORLD,
        monitor: Monitor = SILENT,
    ) -> None:
        Solver(solver).check()
        line, call = budgeted(line, solver, comm), Call(monitor, comm, line.findings)
        settings = ImageSettings(band_hz=band_hz).resolved(can_migrate=False)
        summary = DataSummary.of(line, comm, medium.water_velocity)
        geometry, time, ringing_s = line.geometry, line.time, line.signature.ringing_s
        band = Bands.of(settings, "image", summary, time, line.limits, geometry.spacing).whole
        setup = ImagingSetup.of(
            geometry,
            time,
            summary,
            SplitMedium.of_whole(medium),
            band,
            water_depth_m,
            solver,
            ringing_s,
        )
        setup.announce(areal, call)
        check_wavelet(wavelet, True, setup)
        if areal and fill is None and line.geometry.coverage < 1:
            text = (
                f"The areal source lacks {1 - line.geometry.coverage:.1%} of the traces, so the "
                "multiples are too weak."
            )
            call.report(doubt("no-fill", text, "Give `Primaries.fill` as the fill."))
        fill, hz = None if fill is None else line.relaid(fill), damped_frequencies(setup)
        times = window_times(setup.wavelet_window or setup.widest_window, line.time, "The window")
        start = Start(wavelet or impulse(setup), False, times, False, fill)
        self._source, self._planes = Source.of(start, hz, setup), 1 + density
        self._sampler = Sampler.choose(setup, len(hz), settings, fill is not None, SILENT)
        self._observed = Observations.of(
            line, fill, areal, setup, self._sampler, self._planes, weighted, comm
        )
        self.preconditioner, self.scale = setup.preconditioner(), setup.scale
        self.findings = tuple(call.findings)

    def whole(self) -> Born:
        """The operator for every frequency of the band, and every shot that has a trace."""
        sampler = self._sampler
        draw = sampler.of_shots(np.arange(sampler.band), np.flatnonzero(sampler.live))
        return Born(self._observed, draw, self._source, False, self._planes)

    def draw(self, number: int, frequencies: int = 16, sources: int = 8, seed: int = 0) -> Born:
        """The operator for the random frequencies and source experiments of this number and seed.

        The experiments mix all shots with Gaussian weights. If traces are missing, they are single
        shots instead. A long line has that many `sources` in each of its windows.
        """
        if min(number, seed, frequencies - 1, sources - 1) < 0:
            raise InputError(
                "number and seed must be 0 or more, and frequencies and sources 1 or more."
            )
        sampler = replace(self._sampler, frequencies=frequencies, sources=sources, seed=seed)
        return Born(self._observed, sampler.draw(number), self._source, False, self._planes)


def variable_projection(born: Born, synthesis: LinearOperator | None = None) -> DrawProblem:
    """Make the least-squares problem of Tu et al. in which the wavelet is projected out.

    Each misfit first fits the wavelet to the prediction, frequency by frequency (their eq. 14). The
    operator's own wavelet serves only while the unknowns are zero. Hand the problem to `spgl1` or
    `bregman`, whose callback can ask for `problem.wavelet(iterate.x)`.

    Parameters
    ----------
    born
        The modelling, which brings its own data.
    synthesis
        Any real operator from the unknowns to the image, such as `Curvelets(shape).H`. By default
        the unknowns are the image itself.

    Returns
    -------
    DrawProblem
        Its unknowns are whole on every rank.

    Examples
    --------
    >>> from mpiseis import api
    >>> small = api.SyntheticSettings(width_m=700, depth_m=330, stations=24, station_spacing_m=22,
    ...     peak_hz=9, duration_s=0.9, physics="born", surface="feedback")
    >>> made = api.model(small)
    >>> F = api.BornModelling(made.line, made.background).draw(0, frequencies=4, sources=4)
    >>> problem = api.variable_projection(F, api.Curvelets(F.dims).H)
    >>> len(api.spgl1(problem, iterations=3).history)
    3
    """
    synthesis = None if synthesis is None else aslinearoperator(synthesis)
    if synthesis and synthesis.shape[0] != born.shape[1]:
        raise InputError(
            f"The synthesis makes {synthesis.shape[0]} values, but the image has {born.shape[1]}. "
            "It must lead from the unknowns to the image, as the curvelets' adjoint does."
        )
    problem = DrawProblem(born.apart(), born.unknowns(synthesis))
    problem.project_out(born.source)
    return problem

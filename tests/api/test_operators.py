"""The public operators, as SciPy and PyLops use them."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import lsqr

from mpiseis import api
from tests import lines
from tests.command import mpiseis
from tests.lines import ALONE, assert_adjoint, error, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::mpiseis.api.ResultWarning")
CABLE, INTERVAL = 10.0 * np.arange(96), 0.004


def born(comm, made=None, line=None, **options):
    made = made or lines.born()
    line = lines.share(line or made.line, comm)
    return api.BornModelling(line, made.background, made.wavelet, comm=comm, **options)


def product(comm, line=None, **options):
    made = lines.born()
    line = lines.share(line or made.line, comm)
    return api.epsi_product(line, made.wavelet, comm=comm, **options)


def gapped():
    return lines.with_near_gap(lines.born().line, 40, 250)


def ghost(comm, shots=4):
    """Of slanted cables, no two of which are alike."""
    x = CABLE[:24] + 0.3 * gaussian(0, (shots, 24))
    depths = np.broadcast_to(np.linspace(6, 14, 24), x.shape)
    given = np.ones((*x.shape, 60)), -20.0 * np.arange(1, shots + 1), x, INTERVAL
    return api.ghost(api.shots_of(*given, receiver_depth_m=depths, comm=comm), comm=comm)


OPERATORS = {
    "Born with the areal source": lambda comm: born(comm).draw(0, 4, 3),
    "Born without it": lambda comm: born(comm, areal=False).draw(1, 4, 3),
    "Born of all shots": lambda comm: born(comm, band_hz=(8, 11)).whole(),
    "Born by teams": lambda comm: born(comm).draw(0, 1, 2),
    "Born with density and weights, over a gap": lambda comm: born(
        comm, line=gapped(), density=True, weighted=True
    ).draw(0, 2, 3),
    "Born in windows": lambda comm: born(comm, lines.long()).draw(0, 2, 2),
    "EPSI's product": product,
    "its primaries alone": lambda comm: product(comm, multiples=False),
    "on a band with a gap": lambda comm: product(comm, gapped().banded()),
    "the ghost": ghost,
    "the ghost of fewer shots than ranks": lambda comm: ghost(comm, 2),
    "curvelets": lambda comm: api.Curvelets((45, 70)),
}


def dot_test(operator):
    x, y = gaussian(1, operator.shape[1]), gaussian(2, operator.shape[0])
    assert_adjoint(x, forward := operator @ x, y, adjoint := operator.H @ y)
    return forward, adjoint


@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_passes_the_dot_test(name):
    dot_test(OPERATORS[name](ALONE))


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", OPERATORS)
def test_on_several_ranks_too_and_each_rank_gets_what_one_alone_would(name):
    shared, alone = (dot_test(OPERATORS[name](comm)) for comm in (MPI.COMM_WORLD, ALONE))
    assert max(map(error, shared, alone)) < 1e-3


def test_born_modelling_of_the_true_image_gives_the_data_but_not_without_the_areal_source():
    image = (made := lines.born(density=False)).image.ravel()
    total, primaries = (born(ALONE, made, areal=areal).draw(0, 6, 4) for areal in (True, False))
    assert error(total @ image, total.observed) < 0.3 * error(primaries @ image, total.observed)


def test_the_observed_data_are_the_traces_spectra_at_the_stated_frequencies():
    line, modelling = lines.born().line, born(ALONE, band_hz=(8, 11))
    operator, shots = modelling.whole(), len(line.traces)
    kernel = np.exp(-2j * np.pi * operator.hz[::shots, None] * line.time.times)
    spectra = np.einsum("ft,srt->fsr", kernel, line.traces) * line.time.interval / modelling.scale
    assert error(operator.observed.view("c8"), spectra.ravel()) < 0.01


def test_the_product_of_a_delayed_spike_on_each_station_is_the_wavelet_less_the_delayed_data():
    line, wavelet = lines.born().line, lines.born().wavelet
    operator = api.epsi_product(line, wavelet, band_hz=(0.1, 60), comm=ALONE)
    stations, lag = np.arange(len(line.traces)), 10
    green = np.zeros(operator.dims, "f4")
    green[stations, stations, lag] = 1 / (line.geometry.spacing * line.time.interval)
    source = np.interp(line.time.times, wavelet.time, wavelet.samples, 0, 0)
    expected = np.eye(len(stations))[..., None] * source / line.geometry.spacing - line.traces
    assert error((operator @ green)[..., lag:-20], expected[..., : -lag - 20]) < 0.02


def test_the_ghost_of_a_plane_wave_is_its_arrival_less_its_echo_from_the_surface():
    times, slope, depth = INTERVAL * np.arange(200), np.sin(0.3) / 1500, 12.0

    def wave(delay):
        phase = (np.pi * 25 * (times - 0.25 - slope * CABLE[:, None] - delay)) ** 2
        return (1 - 2 * phase) * np.exp(-phase)

    shots = api.shots_of(wave(0)[None], [-50.0], CABLE, INTERVAL, receiver_depth_m=depth)
    rise = depth * np.cos(0.3) / 1500
    assert error((api.ghost(shots) @ wave(0))[15:-15], (wave(-rise) - wave(rise))[15:-15]) < 0.02


def test_scipy_and_pylops_solve_with_an_operator_as_it_is_and_agree():
    pylops = pytest.importorskip("pylops")
    operator = product(ALONE, multiples=False)
    data = lines.born().line.whole().ravel()
    by_scipy = lsqr(operator, data, iter_lim=5)[0]
    by_pylops = pylops.optimization.basic.cgls(operator, data, niter=5, tol=0)[0]
    assert error(by_pylops.ravel(), by_scipy) < 1e-2 and error(operator @ by_scipy, data) < 0.3
    doubled = operator @ pylops.Diagonal(np.full(operator.shape[1], 2.0))
    assert error(doubled @ by_scipy, 2 * (operator @ by_scipy)) < 1e-5


def test_a_program_that_imports_pylops_first_starts_and_ends_mpi():
    pytest.importorskip("pylops")
    script = (
        "import pylops; from mpiseis import api; from mpiseis.wave.sparse import load_petsc;"
        "load_petsc(); print(f\"ranks={api.ghost.__kwdefaults__['comm'].size}\")"
    )  # one word, since the ranks' words may interleave
    assert mpiseis(ranks=2, program=("-c", script)).count("ranks=2") == 2


def test_what_an_operator_cannot_take_is_refused_in_words():
    with pytest.raises(api.InputError, match=r"takes the shape \(45, 70\)"):
        api.Curvelets((45, 70)) @ np.ones((70, 45))
    with pytest.raises(api.InputError, match="no depth"):
        api.ghost(api.shots_of(np.ones((1, 96, 60)), [0.0], CABLE, INTERVAL))
    with pytest.raises(api.InputError, match="Give a wavelet"):
        api.epsi_product(lines.born().line, multiples=False)
    short = replace(made := lines.born(), background=api.medium_of(np.full((60, 20), 1500.0), 7.5))
    with pytest.raises(api.InputError, match="outside"):
        born(ALONE, short, made.line)

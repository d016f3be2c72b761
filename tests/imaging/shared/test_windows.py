"""A long line imaged in windows, against the same line in one piece."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from mpiseis import api
from mpiseis.imaging.shared.windows import Aperture
from tests import lines
from tests.lines import ALONE, error, worst_stretch
from tests.scores import similarity

UNDIVIDED = api.SolverSettings(aperture_m=1e4)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(2, 400), st.integers(1, 40), st.floats(100, 3000), st.sampled_from([0, 0.3, 0.9])
)
def test_every_shot_is_in_one_window_that_holds_its_cable_clear_of_the_fade(
    count, reach, depth, lost
):
    x = 25.0 * np.arange(count)
    recorded = (x <= x[:, None]) & (x >= x[:, None] - 25 * reach)
    recorded[:-1][np.random.default_rng(count).random(count - 1) < lost] = False
    geometry, grid = api.Geometry(x, x, recorded), api.Grid(10, 5 * count + 2000, 5.0, 5.0, -5000.0)
    windows = Aperture.of(geometry, depth, 60, None).windows()
    for shot in np.flatnonzero(geometry.live):
        (window,) = (window for window in windows if shot in window.shots)
        assert recorded[shot, window.reached].sum() == recorded[shot].sum()
        taper = np.interp(x[recorded[shot]], window.grid(grid).x, window.taper(grid), 0, 0)
        assert taper.min() > 0.99


@pytest.mark.slow
def test_migration_in_windows_leaves_no_seam():
    made = lines.long()
    divided, whole = (
        api.rtm(made.line, made.background, wavelet=made.wavelet, solver=solver, comm=ALONE).image
        for solver in (api.SolverSettings(), UNDIVIDED)
    )
    assert 0 < worst_stretch(divided, whole) < 0.02


@pytest.mark.slow
def test_inversion_in_windows_is_as_true_everywhere_as_in_one_piece():
    made, divided, whole = lines.long(), lines.image_of_long(), lines.invert_long(solver=UNDIVIDED)
    assert similarity(divided, made, 100)[0] > max(similarity(whole, made, 100)[0] - 0.01, 0.85)
    assert worst_stretch(divided, whole) < 0.2  # the two draw different shots


@pytest.mark.slow
def test_time_stepping_in_a_window_for_each_shot_leaves_no_seam():
    pytest.importorskip("devito")
    made = lines.long()
    chosen = api.LsrtmSettings(passes=2, batch=len(made.line.traces))  # both take all shots
    divided, whole = (
        api.lsrtm(
            made.line, made.background, chosen, wavelet=made.wavelet, solver=solver, comm=ALONE
        ).image
        for solver in (api.SolverSettings(), UNDIVIDED)
    )
    assert 0 < error(divided, whole) < 0.02


@pytest.mark.slow
def test_time_stepping_in_all_windows_at_once_needs_only_the_updates_of_one():
    pytest.importorskip("devito")
    made = lines.long()
    found = api.lsrtm(made.line, made.background, wavelet=made.wavelet, comm=ALONE)
    assert len(found.history) == 25 and similarity(found.image, made, 100)[0] > 0.99


@pytest.mark.slow
def test_modelling_in_windows_gives_the_data_of_the_whole_earth():
    chosen = api.SyntheticSettings(**lines.SMALL | lines.LONG, physics="born", surface="feedback")
    whole = api.model(chosen, solver=UNDIVIDED, comm=ALONE).line.traces
    assert 0 < max(map(error, lines.long().line.traces, whole)) < 0.02


@pytest.mark.mpi
def test_windows_do_not_depend_on_the_ranks():
    made, world = lines.long(), MPI.COMM_WORLD
    chosen = api.ImageSettings(frequencies=2, sources=1, iterations=8)
    together, apart = (
        api.image(
            lines.share(made.line, comm), made.background, chosen, wavelet=made.wavelet, comm=comm
        ).image
        for comm in (world, world.Split(world.rank == 0))
    )
    assert error(apart, together) < 1e-3

import sys

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from tests import lines
from tests.lines import ALONE, error, wavelet_error
from tests.recorder import Recorder
from tests.scores import phantom, similarity

pytest.importorskip("devito")


def lsrtm(made, wavelet, comm=ALONE, monitor=None, **settings):
    line, settings = lines.share(made.line, comm), api.LsrtmSettings(**settings)
    return api.lsrtm(
        line, made.background, settings, wavelet=wavelet, comm=comm, monitor=monitor or Recorder()
    )


def test_one_pass_with_the_areal_source_leaves_no_phantom(born):
    used, ignored = (lsrtm(born, born.wavelet, batch=1, multiples=m) for m in (True, False))
    assert similarity(used.image, born)[0] > 0.75
    assert phantom(used.image, born) < 0.6 * phantom(ignored.image, born)


@pytest.mark.parametrize("gain", [1, 8])
def test_a_wavelet_that_the_multiples_contradict_is_warned_of(born, gain):
    wavelet = api.Wavelet(born.wavelet.time, gain * born.wavelet.samples)
    lsrtm(born, wavelet, monitor=(monitor := Recorder()), batch=1, passes=0.5)
    assert ("wavelet-contradicted" in monitor.kinds) == (gain > 1)


@pytest.mark.slow
def test_a_blind_run_finds_the_wavelet_and_resumes_to_the_same_result():
    born = lines.roomy()
    whole = lsrtm(born, None, passes=0.5, monitor=(monitor := Recorder()))
    assert wavelet_error(whole.wavelet, born.wavelet) < 0.2
    resumed = lsrtm(born, None, passes=0.5, monitor=Recorder(monitor.states[-3]))
    assert np.array_equal(resumed.image, whole.image) and resumed.solves < whole.solves / 3


def test_without_devito_the_error_says_how_to_get_it(born, monkeypatch):
    monkeypatch.setitem(sys.modules, "devito", None)
    with pytest.raises(api.InputError, match=r"pip install"):
        lsrtm(born, born.wavelet)


@pytest.mark.mpi
def test_one_two_and_three_ranks_agree(born):
    world = MPI.COMM_WORLD
    together, apart = (
        lsrtm(born, None, comm, passes=0.4, batch=3)
        for comm in (world, world.Split(world.rank == 0))
    )
    assert error(apart.contrasts, together.contrasts) < 1e-3
    assert error(apart.wavelet.samples, together.wavelet.samples) < 1e-3

import numpy as np
import pytest
from mpi4py import MPI
from mpiseis.runs.migration import OfLine, in_tiles

from mpiseis import api
from mpiseis.imaging.shared import unknowns
from mpiseis.imaging.shared.unknowns import blends, tile_columns
from mpiseis.parallel import allgather, block
from mpiseis.runs.job import Job
from mpiseis.signal.sparsifying import Curvelets
from tests.lines import ALONE, error, gaussian
from tests.recorder import Recorder


@pytest.mark.mpi
def test_a_long_image_that_was_whole_is_the_same_in_tiles():
    comm, planes = MPI.COMM_WORLD, gaussian(0, (2, 40, 1400))
    x = Curvelets(planes.shape[1:]).analyse(planes[block(2, comm)])
    tiles, image = tile_columns(1400), np.zeros_like(planes)
    pieces = Curvelets((40, 128)).synthesise(
        np.array(allgather(in_tiles(x, (40, 1400), comm), comm))
    )
    for tile, blend, pair in zip(tiles, blends(tiles), pieces.reshape(-1, 2, 40, 128), strict=True):
        image[..., tile] += blend[tile] * pair
    assert error(image, planes) < 1e-5


def test_imaging_in_tiles_goes_on_from_whole_planes_with_the_same_image(born, monkeypatch):
    given = born.line, born.background, api.ImageSettings(frequencies=2, iterations=1, threshold=0)
    whole = api.image(*given, wavelet=born.wavelet, comm=ALONE, monitor=(first := Recorder()))
    monkeypatch.setattr(unknowns, "WIDEST_WHOLE", 0)
    monkeypatch.setattr(unknowns, "TILE_COLUMNS", 48)
    state = OfLine(Job(), born.line, ALONE, born.background).state(1, first.states[-1])
    tiled = api.image(*given, wavelet=born.wavelet, comm=ALONE, monitor=(second := Recorder(state)))
    assert len(state.distributed["x"]) > 2 and not second.states
    assert error(tiled.image, whole.image) < 1e-4

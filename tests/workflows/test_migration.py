import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.imaging.shared.unknowns import blends, tile_columns
from mpiseis.parallel import block, joined
from mpiseis.transforms.curvelet import Curvelets
from mpiseis.workflows.migration import in_tiles
from tests.lines import error, gaussian


@pytest.mark.mpi
def test_a_long_image_that_was_whole_is_the_same_in_tiles():
    comm, planes = MPI.COMM_WORLD, gaussian(0, (2, 40, 1400))
    x = Curvelets(planes.shape[1:]).analyse(planes[block(2, comm)])
    tiles, image = tile_columns(1400), np.zeros_like(planes)
    pieces = Curvelets((40, 128)).synthesise(np.array(joined(in_tiles(x, (40, 1400), comm), comm)))
    for tile, blend, pair in zip(tiles, blends(tiles), pieces.reshape(-1, 2, 40, 128), strict=True):
        image[..., tile] += blend[tile] * pair
    assert error(image, planes) < 1e-5

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis.migration.covariance import BEDDED, DETAILED, DIPS, Covariance
from mpiseis.parallel import Stretch
from tests.lines import error, gaussian
from tests.migration import setups


def layout_of(columns):
    layout = setups.of_layers().layout
    return replace(layout, model=replace(layout.model, nx=columns))


@pytest.mark.parametrize("dip", DIPS[[1, 3]])
def test_a_corner_is_correlated_by_gaussians_and_not_with_the_opposite_sides(dip):
    layout = layout_of(300)
    model, dips = layout.model, np.full((layout.locations.nx, len(layout.levels)), dip)
    spike = np.zeros((model.nx, model.nz))
    spike[0, 0] = 1
    x, z = np.indices(spike.shape)
    true = sum(size**2 * np.exp(-((z / a) ** 2 + (x / b) ** 2) / 4) for size, a, b in DETAILED)
    across = (z * model.dz * np.cos(dip) + x * model.dx * np.sin(dip)) / (BEDDED.across * model.dz)
    along = (x * model.dx * np.cos(dip) - z * model.dz * np.sin(dip)) / (BEDDED.along * model.dx)
    true += BEDDED.size**2 * np.exp(-(across**2 + along**2) / 4)
    assert error(Covariance(layout, slice(0, model.nx), DETAILED, dips)(spike), true) < 1e-5


@pytest.mark.mpi
@pytest.mark.parametrize("columns", [2, 900])
def test_stretches_of_the_covariance_join_without_a_seam(columns):
    layout, stretch = layout_of(columns), Stretch(columns, MPI.COMM_WORLD)
    dips = 0.3 * gaussian(0, (layout.locations.nx, len(layout.levels)))
    plane = gaussian(1, (columns, layout.model.nz))
    whole = Covariance(layout, slice(0, columns), DETAILED, dips)(plane)
    covariance = Covariance(layout, stretch.own, DETAILED, dips)
    own = covariance(plane[covariance.halo])
    np.testing.assert_allclose(own, whole[stretch.own], atol=1e-5 * np.abs(whole).max())

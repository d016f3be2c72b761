"""How frequency-domain imaging divides a rank's memory."""

from dataclasses import dataclass

from mpiseis.common import Store
from mpiseis.common.store import PROGRAM_BYTES
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import mesh_shapes
from mpiseis.imaging.shared.setup import ImagingSetup
from mpiseis.wave.solver import FACTORIZING_BYTES, factor_bytes, padded_width

# A small line keeps all its factors for later draws. Where only some would fit, a frequency seldom
# comes back before it is pushed out, so none are kept.
SPARE_FACTOR_BYTES = 1e9
BUDGET_SHARE = 0.8  # factors and fields stop short of the limit by the error of these estimates


@dataclass(frozen=True)
class Memory:
    """In bytes: what is `resident` throughout, and the `room` and `spare` of an `Engine`."""

    resident: float
    room: float
    spare: float

    @classmethod
    def of(
        cls, setup: ImagingSetup, sampler: Sampler, planes: int, store: Store, ranks: int
    ) -> "Memory":
        nodes = mesh_shapes(setup).prod(axis=1)
        data = setup.line_bytes(store, ranks, len(nodes))
        columns = padded_width(max(sampler.experiments.values()))
        working = float(nodes[-1]) * (FACTORIZING_BYTES + 8 * columns) + store.chunk_bytes
        resident = PROGRAM_BYTES + data + working + setup.image_bytes(planes, ranks)
        every = factor_bytes(nodes, setup.levels.settings).sum() * len(setup.windows) / ranks
        spare = SPARE_FACTOR_BYTES if every <= SPARE_FACTOR_BYTES else 0.0
        return cls(resident, max(BUDGET_SHARE * store.budget - resident, 0), spare)

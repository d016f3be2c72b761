"""What time-domain imaging will cost."""

from mpiseis.common.store import PROGRAM_BYTES, Store
from mpiseis.imaging.shared.result import middle_shot
from mpiseis.imaging.shared.scene import ImagingSetup
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.time.engine import discretise
from mpiseis.imaging.time.lsrtm import updates
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.imaging.time.stepper import DEVITO_BYTES, DEVITO_WORK, STEP_WORK
from mpiseis.parallel.cost import Plan, shared

WORKING_FIELDS = 20  # of the stepper, and the potentials on their way in and out


def lsrtm_plan(
    scene: ImagingSetup, schedule: Schedule, settings: LsrtmSettings, store: Store, ranks: int
) -> Plan:
    whole, count = discretise(scene, 0.0), updates(scene.geometry, settings)
    model = whole.within(scene.aperture.around(middle_shot(scene.geometry)))
    planes, nodes = 1 + settings.density, model.grid.nz * model.grid.nx
    shots, width = scene.geometry.shape[0], scene.geometry.spread().width
    snapshots = -(-model.steps // model.stride)
    filters = 4 * len(model.hz) * (width**2 + 12 * model.steps) + 16 * model.steps * model.grid.nx
    memory = PROGRAM_BYTES + DEVITO_BYTES + filters + scene.image_bytes(planes)
    memory += scene.line_bytes(store, ranks) + 4 * nodes * (planes * snapshots + WORKING_FIELDS)
    each = 3 + 2 * schedule.fitted_share  # two more for a shot's primaries alone
    batch = min(settings.batch, int(scene.geometry.live.sum()))
    turns = count * -(-batch // ranks)
    return Plan(
        (
            shared(shots, "shots", ranks),
            f"{count} updates of {batch} shots; "
            f"{model.grid.nz} × {model.grid.nx} points, {model.steps} steps, "
            f"{snapshots} of them stored",
        ),
        round(each * count * batch),
        memory,
        memory,
        DEVITO_WORK
        + each * turns * nodes * model.steps * STEP_WORK
        + 2 * count * scene.image_work(planes, ranks),
        batch,
        scene.result_bytes(planes),
    )

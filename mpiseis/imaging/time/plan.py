"""What time-domain imaging will cost."""

from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.time.lsrtm import batches
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.imaging.time.shots import discretise
from mpiseis.imaging.time.stepper import DEVITO_BYTES, DEVITO_WORK, STEP_WORK
from mpiseis.progress.plan import PROGRAM_BYTES, Plan, shared

WORKING_FIELDS = 20  # of the stepper, and the potentials on their way in and out


def lsrtm_plan(scene: Scene, settings: LsrtmSettings, estimate: bool, ranks: int) -> Plan:
    model, order, planes = (
        discretise(scene, 0.0),
        batches(scene.geometry, settings),
        1 + settings.density,
    )
    nodes, (shots, receivers) = model.grid.nz * model.grid.nx, scene.geometry.shape
    snapshots = -(-model.steps // model.stride)
    data = (
        4
        * -(-shots // ranks)
        * receivers
        * scene.time.samples
        * (1 if scene.geometry.complete else 2)
    )
    filters = (
        4 * len(model.hz) * (receivers**2 + 12 * model.steps) + 16 * model.steps * model.grid.nx
    )
    memory = PROGRAM_BYTES + DEVITO_BYTES + data + filters + scene.image_bytes(planes)
    memory += 4 * nodes * (planes * snapshots + WORKING_FIELDS)
    each = 3 + estimate  # two more for a shot's primaries, in under half the updates
    turns = sum(-(-len(batch) // ranks) for batch in order)
    return Plan(
        (
            shared(shots, "shots", ranks),
            f"{len(order)} updates of {settings.batch} shots; "
            f"{model.grid.nz} × {model.grid.nx} points, {model.steps} steps, "
            f"{snapshots} of them stored",
        ),
        each * sum(map(len, order)),
        memory,
        memory,
        DEVITO_WORK
        + each * turns * nodes * model.steps * STEP_WORK
        + 2 * len(order) * scene.image_work(planes, ranks),
        settings.batch,
        scene.result_bytes(planes),
    )

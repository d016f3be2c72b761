"""Prepare, primaries and image under one plan, each step taking up the last one's results."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpiseis.chain import choices, steps
from mpiseis.common.runtime import return_freed_memory
from mpiseis.epsi.plan import epsi_plan
from mpiseis.epsi.primaries import estimate_primaries
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.timing import BAND_LEVEL
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.helmholtz.solver import Solver
from mpiseis.imaging.frequency.draws import Sampler
from mpiseis.imaging.frequency.engine import damped_frequencies
from mpiseis.imaging.frequency.plan import image_plan
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.imaging.methods import Imaging
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.measure.first_look import FirstLook
from mpiseis.measure.spectrum import chosen_band
from mpiseis.parallel import Comm
from mpiseis.prepare.cable import on_cable
from mpiseis.prepare.editing import edit
from mpiseis.prepare.pipeline import Preparation, Prepared
from mpiseis.prepare.plan import RETURN_WORK
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor, Stage, State
from mpiseis.progress.plan import Plan
from mpiseis.survey import Array, Medium, Wavelet
from mpiseis.survey.shots import Shots


@dataclass(frozen=True, eq=False)
class Target:
    """What to image and how. Without a `wavelet`, it is the one that the primaries gave."""

    medium: Medium
    settings: ImageSettings
    solver: SolverSettings
    water_depth_m: float | None = None
    wavelet: Wavelet | None = None
    estimate: bool = False


@dataclass(frozen=True, eq=False)
class Processed:
    """What a run finds. Shots are this rank's, on the recorded traces and in their units.

    `multiples` are the surface multiples as the cable recorded them, and `primaries` the input less
    those and the direct wave. `wavelet`, `band`, `history` and `stopped` are EPSI's.
    """

    primaries: Shots
    multiples: Shots
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str
    image: Image | None = None


class Chain:
    """Checks the whole job and announces its plan; `primaries` and `image` then do the work."""

    def __init__(
        self,
        shots: Shots,
        prepare: PrepareSettings,
        epsi: EpsiSettings,
        target: Target | None,
        comm: Comm,
        monitor: Monitor,
    ) -> None:
        target = target and replace(target, settings=choices.with_draws(target.settings))
        self._epsi, self._target, self._comm, self._monitor = epsi, target, comm, monitor
        edited = edit(shots, prepare, comm, monitor)
        spectrum = choices.first_spectrum(edited.usable, comm)
        prepare = choices.with_interval(prepare, epsi, spectrum, shots.time, monitor)
        self._preparation = preparation = Preparation(edited, prepare, comm, monitor, field=True)
        geometry, time = preparation.geometry, preparation.time
        self._band = chosen_band(epsi.band_hz, "epsi.band_hz", spectrum, time, BAND_LEVEL)
        if target:
            Solver(target.solver).check()
            image = choices.with_band(
                target.settings, spectrum, preparation.unaliased_hz, Monitor()
            )
            self._scene = Scene.of(
                geometry, time, spectrum, None, target.medium, image.band_hz, "image",
                target.water_depth_m, target.solver,
            )  # fmt: skip
        monitor.begin(self._plan)

    def _plan(self, ranks: int) -> Plan:
        preparation, target, store = self._preparation, self._target, self._preparation.shots.store
        geometry, time = preparation.geometry, preparation.time
        primaries = epsi_plan(geometry, time, self._band, self._epsi, store, ranks)
        plan = preparation.plan(ranks).named("preparing").then(primaries.named("primaries"))
        # Two files like the input; in checkpoints, two more, and five arrays like the line.
        line = 4.0 * geometry.shape[0] * geometry.spread().width * time.samples
        disk = 4.5 * 4 * preparation.samples + 5 * line
        plan = replace(plan, work=plan.work + RETURN_WORK * preparation.samples / ranks, disk=disk)
        if target is None:
            return plan
        scene, settings = self._scene, target.settings
        sampler = Sampler.choose(scene, len(damped_frequencies(scene)), settings, True, Monitor())
        schedule = Schedule(settings.iterations, target.estimate, False, settings.multiples)
        imaging = image_plan(scene, sampler, schedule, settings, store, ranks).named("image")
        useful = max(plan.useful_ranks, imaging.useful_ranks)
        return replace(plan.then(imaging), disk=disk + imaging.disk, useful_ranks=useful)

    @cached_property
    def prepared(self) -> Prepared:
        def work(monitor: Monitor) -> State:
            return steps.state_of_prepared(self._preparation.run(monitor), self._comm)

        return steps.prepared_from(steps.once("prepared", self._monitor, work), self._preparation)

    @cached_property
    def _look(self) -> FirstLook:
        return FirstLook.at(self.prepared.line, self._comm, self.prepared.velocity)

    @cached_property
    def _separated(self) -> State:
        """The multiples on the cable; and the wavelet and the gap's fill, which imaging takes."""
        prepared = self.prepared

        def work(monitor: Monitor) -> State:
            self._monitor.enter("epsi")
            stage = Stage(monitor, "epsi")
            found = estimate_primaries(prepared.line, self._epsi, self._comm, stage, self._look)
            shared = {
                "wavelet": np.array([found.wavelet.time, found.wavelet.samples]),
                "history": found.history,
                "facts": steps.as_json([found.band, found.stopped]),
            }
            multiples = replace(prepared.line, traces=found.multiples)
            band, fill = found.band, found.fill
            del found  # its other arrays are as large as the line
            monitor.step("Back to the cable", 0, 1)
            recorded = steps.packed(
                on_cable(multiples, band, self._preparation, prepared), self._comm
            )
            monitor.step("Back to the cable", 1, 1)
            return State({"multiples": recorded, "fill": fill}, shared)

        return steps.once("primaries", self._monitor, work)

    def primaries(self) -> Processed:
        state, reflections = self._separated, self.prepared.reflections
        self._monitor.enter("")  # which settles the checkpoint before anything else can fail
        multiples = steps.unpacked(state.distributed["multiples"], reflections)
        primaries = reflections.like(
            replace(shot, traces=shot.traces - bounced.traces)
            for shot, bounced in zip(reflections, multiples.own, strict=True)
        )
        primaries, multiples = map(self._preparation.edited.as_fired, (primaries, multiples))
        (low, high), stopped = steps.from_json(state.shared["facts"])
        wavelet, history = Wavelet(*state.shared["wavelet"]), state.shared["history"]
        return Processed(primaries, multiples, wavelet, (low, high), history, stopped)

    def image(self) -> Image | None:
        """None if the chain has no target."""
        if (target := self._target) is None:
            return None
        state, line, look = self._separated, self.prepared.line, self._look
        self._monitor.enter("image")
        return_freed_memory()
        monitor = Stage(self._monitor, "image")
        unaliased = self._preparation.unaliased_hz
        settings = choices.with_band(target.settings, look.spectrum, unaliased, monitor)
        wavelet = choices.wavelet(target.wavelet, Wavelet(*state.shared["wavelet"]), look, monitor)
        return Imaging(
            line, target.medium, wavelet,
            target.estimate, state.distributed["fill"], target.water_depth_m, target.solver,
            self._comm, monitor, look,
        ).image(settings)  # fmt: skip

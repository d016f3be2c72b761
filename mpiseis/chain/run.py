"""Prepare, primaries and image under one plan, each step taking up the last one's results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpiseis.chain import choices, steps, velocities
from mpiseis.chain.checks import Check
from mpiseis.chain.demultiple import Demultiple, copy_traces
from mpiseis.chain.velocities import Analysis
from mpiseis.chain.verdict import Verdict, judged
from mpiseis.common.runtime import return_freed_memory
from mpiseis.epsi.plan import epsi_plan
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.epsi.timing import check_times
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
from mpiseis.measure.spectrum import BAND_LEVEL, chosen_band
from mpiseis.nearfit.fit import Known
from mpiseis.nearfit.result import NearFit
from mpiseis.parallel import Comm
from mpiseis.prepare.assumptions import aliasing, unpredictable
from mpiseis.prepare.cable import on_cable
from mpiseis.prepare.editing import edit
from mpiseis.prepare.pipeline import Preparation, Prepared
from mpiseis.prepare.plan import return_work
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor, Stage, State
from mpiseis.progress.plan import Plan
from mpiseis.survey import Array, Line, Wavelet
from mpiseis.survey.navigation import CdpNumbers
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.sea import Sea
from mpiseis.survey.shots import Shots
from mpiseis.velocity.background import Gridding, Prior
from mpiseis.velocity.stack import Stacks, bins


@dataclass(frozen=True, eq=False)
class Target:
    """How to image. Without a `wavelet`, it is the one that the primaries gave."""

    settings: ImageSettings
    solver: SolverSettings
    wavelet: Wavelet | None = None
    estimate: bool = False


@dataclass(frozen=True, eq=False)
class Processed:
    """What `run` finds. Shots are this rank's; all else is the same on every rank.

    Attributes
    ----------
    primaries
        The input less its surface multiples and direct wave, on its own traces and in its units.
    multiples
        The surface multiples as the cable recorded them, likewise.
    wavelet, band, history, stopped
        As in `Primaries`. Only the papers' methods have a history.
    stacks
        Those of the input, the primaries and the multiples.
    picks
        The stacking velocities that the run picked, if it was given none.
    image
        None if the run ended with the primaries.
    verdict
        How far the primaries can be trusted, and why. Printing it gives the log's last lines.
    sea, fit
        The seabed along the line; and the whole model of the near traces, if the cable allowed one.

    Examples
    --------
    >>> from mpiseis import api
    >>> towed = api.SyntheticSettings(width_m=700, depth_m=330, stations=28, station_spacing_m=20,
    ...     peak_hz=9, duration_s=0.9, source_depth_m=6, receiver_depth_m=10, offsets_m=(-400, -40))
    >>> line = api.model(towed).line
    >>> x = line.geometry.source_x
    >>> shots = api.shots_of(line.traces, x, x, 0.008, source_depth_m=6, receiver_depth_m=10)
    >>> found = api.run(shots, until="primaries", epsi=api.EpsiSettings(iterations=5))
    >>> found.primaries.count == shots.count, found.image
    (True, None)
    """

    primaries: Shots
    multiples: Shots
    wavelet: Wavelet
    band: tuple[float, float]
    history: Array
    stopped: str
    stacks: Stacks | None = None
    picks: Sequence[VelocityFunction] | None = None
    image: Image | None = None
    verdict: Verdict | None = None
    sea: Sea | None = None
    fit: NearFit | None = None


class Chain:
    """Checks the job and announces its plan; `primaries`, `analysis` and `image` do the work.

    The plan is made for the `preparation`, EPSI's `band` and, with a target, a `scene` and its
    `sampler`.
    """

    def __init__(
        self,
        shots: Shots,
        prepare: PrepareSettings,
        epsi: EpsiSettings,
        prior: Prior,
        cdps: CdpNumbers | None,
        target: Target | None,
        comm: Comm,
        monitor: Monitor,
        known: Known = Known(),
    ) -> None:
        check_times(epsi, shots.time)
        self._epsi, self._comm, self._monitor = epsi, comm, monitor
        self._prior, self._cdps = prior, cdps
        self.edited = edited = edit(shots, prepare, comm, monitor)
        spectrum = choices.first_spectrum(edited.usable, comm)
        prepare = choices.with_interval(prepare, epsi, spectrum, shots.time, monitor)
        self.preparation = preparation = Preparation(
            edited, prepare, comm, monitor, replace(known, seabed_s=epsi.seabed_time_s)
        )
        geometry, time = preparation.geometry, preparation.time
        self.band = chosen_band(epsi.band_hz, "epsi.band_hz", spectrum, time, BAND_LEVEL)
        velocity = preparation.velocity
        if target:
            Solver(target.solver).check()
            image = choices.within(target.settings, shots.time, time, monitor)
            target = replace(target, settings=choices.with_draws(image, target.estimate))
            image = choices.with_band(
                target.settings, spectrum, preparation.unaliased_hz, Monitor()
            )
            top = chosen_band(image.band_hz, "image.band_hz", spectrum, time)[1]
            self._gridding = Gridding(geometry, time, velocity / top, prior)
            self.scene = Scene.of(
                geometry, time, FirstLook(spectrum, velocity, 0, None),
                prior.medium or self._gridding.for_a_plan(),
                image.band_hz, "image", prior.water_depth_m, target.solver,
            )  # fmt: skip
            band = len(damped_frequencies(self.scene))
            self.sampler = Sampler.choose(self.scene, band, target.settings, True, Monitor())
        self._target = target
        monitor.begin(self._plan)

    def _plan(self, ranks: int) -> Plan:
        preparation, target, store = self.preparation, self._target, self.preparation.shots.store
        geometry, time, size = preparation.geometry, preparation.time, preparation.size
        direct = not self._epsi.iterates
        primaries = epsi_plan(geometry, time, self.band, self._epsi, store, ranks, direct)
        plan = preparation.plan(ranks).named("preparing").then(primaries.named("primaries"))
        # Two files like the input; in checkpoints, two more, and five arrays like the line.
        line = 4.0 * geometry.shape[0] * geometry.spread().width * time.samples
        disk = 4.5 * 4 * size.samples + 5 * line
        work = (return_work(size, time) + velocities.SAMPLE_WORK * size.samples) / ranks
        plan = replace(plan, work=plan.work + work, disk=disk)
        if target is None:
            return plan
        scene, sampler, settings = self.scene, self.sampler, target.settings
        schedule = Schedule(settings.iterations, target.estimate, False, settings.multiples)
        imaging = image_plan(scene, sampler, schedule, settings, store, ranks)
        guessed = ["for a guessed seabed and velocities, so its cost is less sure"]
        partition = *imaging.partition, *guessed * (self._prior.medium is None)
        imaging = replace(imaging, partition=partition).named("image")
        useful = max(plan.useful_ranks, imaging.useful_ranks)
        return replace(plan.then(imaging), disk=disk + imaging.disk, useful_ranks=useful)

    @cached_property
    def prepared(self) -> Prepared:
        def work(monitor: Monitor) -> State:
            return steps.state_of_prepared(self.preparation.run(monitor), self._comm)

        return steps.prepared_from(steps.once("prepared", self._monitor, work), self.preparation)

    @cached_property
    def _look(self) -> FirstLook:
        line, fit = self.prepared.line, self.prepared.fit
        return (
            FirstLook.knowing(fit.sea, fit.peak_s, line, self._comm)
            if fit
            else FirstLook.at(line, self._comm)
        )

    @cached_property
    def _separated(self) -> State:
        """The multiples on the cable; and the wavelet and the gap's fill, which imaging takes."""
        prepared = self.prepared

        def work(monitor: Monitor) -> State:
            self._monitor.enter("epsi")
            stage = Stage(monitor, "epsi")
            line, fit, preparation = prepared.line, prepared.fit, self.preparation
            used, recorded = map(
                line.spread.band, (preparation.on_cable, preparation.geometry.recorded)
            )
            demultiple = Demultiple(line, used, recorded, self._look, self._epsi, self._comm, stage)
            found = demultiple.run(fit, preparation.wavelet(fit) if fit else None)
            shared = {
                "wavelet": np.array([found.wavelet.time, found.wavelet.samples]),
                "history": found.history,
                "facts": steps.as_json([found.band, found.stopped]),
                "checks": steps.as_json([found.method, found.checks]),
            }
            multiples = replace(prepared.line, traces=found.multiples)
            band, fill = found.band, found.fill
            monitor.step("Back to the cable", 0, 1)
            back = steps.packed(on_cable(multiples, band, preparation, prepared), self._comm)
            monitor.step("Back to the cable", 1, 1)
            return State({"multiples": back} | ({} if fill is None else {"fill": fill}), shared)

        return steps.once("primaries", self._monitor, work)

    @property
    def _wavelet(self) -> Wavelet:
        return Wavelet(*self._separated.shared["wavelet"])

    @cached_property
    def _split(self) -> tuple[Shots, Shots]:
        """The primaries and the multiples on the cable, at an even strength."""
        state, reflections = self._separated, self.prepared.reflections
        self._monitor.enter("")  # which settles the checkpoint before anything else can fail
        multiples = steps.unpacked(state.distributed["multiples"], reflections)
        primaries = reflections.like(
            replace(shot, traces=shot.traces - bounced.traces)
            for shot, bounced in zip(reflections, multiples.own, strict=True)
        )
        return primaries, multiples

    def primaries(self) -> Processed:
        primaries, multiples = map(self.edited.as_fired, self._split)
        shared = self._separated.shared
        (low, high), stopped = steps.from_json(shared["facts"])
        method, checks = steps.from_json(shared["checks"]) if "checks" in shared else ("robust", [])
        fit, sea = self.prepared.fit, self._sea()
        unseen = unpredictable(
            self.edited.usable, sea.seabed.min(), self.prepared.fired_s, self._comm
        )
        unseen += aliasing(self._split[1], self.preparation.coarsest, sea.velocity, self._comm)
        for concern in unseen:
            self._monitor.warn(str(concern))
        concerns = [*self.edited.concerns, *self.prepared.concerns, *unseen]
        verdict = judged(fit, method, [Check(*check) for check in checks], concerns)
        return Processed(
            primaries, multiples, self._wavelet, (low, high), shared["history"], stopped,
            verdict=verdict, sea=fit.sea if fit else sea, fit=fit,
        )  # fmt: skip

    def _sea(self) -> Sea:
        """Under each station, as the data show it, or else as the job says."""
        look, geometry = self._look, self.preparation.geometry
        if look.picks and (given := self._epsi.seabed_time_s):
            return Sea.level(look.velocity, geometry.receiver_x, given * look.velocity / 2)
        prior = self._prior if look.sea is None else Prior()
        return prior.sea(look, self._wavelet.peak_s, geometry)

    @cached_property
    def analysis(self) -> Analysis:
        """The velocities and the stacks."""
        primaries, multiples = map(self.edited.only_sound, self._split)
        del self._split  # imaging needs the memory
        prior, look, geometry = self._prior, self._look, self.prepared.line.geometry
        sea = prior.sea(look, 0, geometry) if prior.water_depth_m else self._sea()
        return velocities.analyse(
            primaries, multiples, self._wavelet, sea, 1 / look.spectrum.dominant_hz, prior,
            bins(self._cdps, primaries, geometry.spacing, self._comm),
            self._comm, self._monitor,
        )  # fmt: skip

    def _imaged(self) -> tuple[Line, Array]:
        """The data, and the field in their gap. A trusted fit's fill counts as data."""
        line, fit = self.prepared.line, self.prepared.fit
        recorded = line.spread.band(self.preparation.geometry.recorded)
        if (fill := self._separated.distributed.get("fill")) is None:
            fill = line.store.zeros(line.traces.shape, seldom=True)
            if fit and fit.trusted:
                return line, fill
            copy_traces(line, ~recorded, fill)
        return line.only(recorded), fill

    def image(self) -> Image | None:
        """None if the chain has no target."""
        if (target := self._target) is None:
            return None
        (line, fill), look = self._imaged(), self._look
        medium = self._prior.medium or self._gridding.background(self.analysis.field, self._monitor)
        self._monitor.enter("image")
        return_freed_memory()
        monitor = Stage(self._monitor, "image")
        unaliased = self.preparation.unaliased_hz
        settings = choices.with_band(target.settings, look.spectrum, unaliased, monitor)
        wavelet = choices.wavelet(target.wavelet, self._wavelet, look, monitor)
        return Imaging(
            line, medium, wavelet, target.estimate, fill,
            self._prior.water_depth_m, target.solver, self._comm, monitor, look,
        ).image(settings)  # fmt: skip

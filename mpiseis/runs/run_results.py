"""What `run` finds, as files, as the datasets and attributes of result.h5, and as job keys."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mpiseis.demultiple.designature import Designature
from mpiseis.formats.picks.files import write_picks
from mpiseis.formats.results.outputs import ZERO_PHASE
from mpiseis.formats.results.publishing import PICKS, seal
from mpiseis.formats.results.segy_out import Others, written_like
from mpiseis.formats.results.segy_sections import write_stack
from mpiseis.formats.traces.scan import Scan
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.imaging.shared.result import Image
from mpiseis.parallel import on_root
from mpiseis.pipeline.plan import Planned
from mpiseis.pipeline.result import Processed
from mpiseis.pipeline.velocities import Analysis
from mpiseis.pipeline.verdict import GRADES, Verdict
from mpiseis.preprocess.pipeline import Prepared
from mpiseis.runs import run_image
from mpiseis.runs.inputs import convergence_facts
from mpiseis.runs.session import Session
from mpiseis.source.result import NearFit
from mpiseis.survey import WATER_DENSITY, Array, Wavelet
from mpiseis.survey.sea import Sea

STACKS = "input", "primaries", "multiples"
FILES = [
    *("primaries.sgy", "multiples.sgy", ZERO_PHASE, "run-wavelet.txt"),
    *(f"stack-{name}.sgy" for name in STACKS),
    *run_image.FILES,
]


def of_primaries(found: Processed) -> tuple[dict[str, Array], dict[str, Any]]:
    """Datasets and facts. An image's take the plain names, and leave those that start `epsi_`."""
    assert found.verdict and found.sea
    wavelet = {"wavelet/time": found.wavelet.time, "wavelet/samples": found.wavelet.samples}
    datasets = {**wavelet, "history": found.history, "epsi_history": found.history}
    facts = {"stopped": found.stopped, **convergence_facts(found.history)}
    facts |= {f"epsi_{name}": fact for name, fact in facts.items()}
    return (
        datasets | _evidence(found.verdict, found.sea, found.fit),
        facts | _judgement(found.verdict, found.fit),
    )


def _evidence(verdict: Verdict, sea: Sea, fit: NearFit | None) -> dict[str, Array]:
    """Along the line: the seabed, each stretch's grade and figures, and the near traces' model."""
    datasets = {
        "seabed/x": sea.x,
        "seabed/time": sea.seabed,
        "seabed/depth": sea.depths,
        "stretches/x": verdict.x,
        "stretches/grade": np.array([GRADES.index(grade) for grade in verdict.grades], int),
        **{f"stretches/{name}": values for name, values in verdict.evidence.items()},
    }
    if fit is None:
        return datasets
    layers = min(len(earth.velocity) for earth in fit.earths)
    velocity, impedance = np.array(
        [(e.velocity[:layers], e.impedance[:layers]) for e in fit.earths]
    ).swapaxes(0, 1)
    return datasets | {
        "fit/x": fit.x,
        "fit/signature/time": fit.signature.time,
        "fit/signature/samples": fit.signature.samples,
        "fit/dip": np.degrees([earth.dip for earth in fit.earths]),
        "fit/shear": np.array([earth.shear for earth in fit.earths]),
        "fit/layer_time": fit.earths[0].layer_s * np.arange(layers),
        "fit/velocity": velocity,
        "fit/density": WATER_DENSITY * impedance / velocity,
    }


def _judgement(verdict: Verdict, fit: NearFit | None) -> dict[str, Any]:
    facts = {
        "verdict": verdict.grade,
        "verdict_reasons": "\n".join(verdict.reasons),
        "verdict_advice": "\n".join(verdict.advice),
        "demultiple": verdict.method,
        **verdict.figures,
    }
    if fit is None:
        return facts
    found = fit.acquisition
    return facts | {
        "water_velocity": found.velocity,
        "point_source": found.point_source,
        "array_m": found.array_m,
    }


def found_keys(
    plan: Planned, prepared: Prepared, band: tuple[float, float], sea: Sea, image: Image | None
) -> dict[str, Any]:
    """The values that the run took for keys whose default is to find them."""
    preparation = plan.preparation
    values: dict[str, Any] = {
        "prepare.interval_s": preparation.time.interval,
        "prepare.spacing_m": preparation.bins.spacing,
        "prepare.water_velocity_m_s": prepared.velocity,
        "prepare.signature_s": prepared.line.signature.ringing_s,
        "epsi.band_hz": band,
        "epsi.seabed_time_s": np.median(sea.seabed),
    }
    if image:
        values["image.band_hz"] = image.band
    if image and not plan.request.prior.medium:
        grid = image.background.grid
        values |= {"model.spacing_m": (grid.dz, grid.dx), "model.depths_m": grid.z[[0, -1]]}
    rounded = np.vectorize(lambda number: float(f"{number:.4g}"))
    switches = {
        "prepare.deghost": preparation.ghosted,
        "prepare.point_source": prepared.point_source,
    }
    return switches | {key: rounded(value).tolist() for key, value in values.items()}


@contextmanager
def writing_primaries(scan: Scan, session: Session) -> Iterator[Callable[[Processed], None]]:
    """Gives a function that all ranks call with their own shots, once for each part of the line."""
    files: dict[str, tuple[str, Others]] = {
        "primaries.sgy": ("the input less its surface multiples and direct wave", "unchanged"),
        "multiples.sgy": ("the surface multiples as the cable recorded them", "zero"),
    }
    if session.job.output.zero_phase:
        files[ZERO_PHASE] = "the primaries, debubbled and at zero phase", "dead"
    with ExitStack() as stack:
        puts = [
            stack.enter_context(
                written_like(
                    session.staging / name,
                    scan,
                    scan.time,
                    session.comm,
                    f"mpiseis run: {text}",
                    others,
                )
            )
            for name, (text, others) in files.items()
        ]

        def put(found: Processed) -> None:
            for write, shots in zip(puts, (found.primaries, found.multiples), strict=False):
                write((shot.numbers, shot.traces) for shot in shots)
            for write in puts[2:]:
                shaped = Designature(found.wavelet, scan.time)
                write((shot.numbers, shaped(shot.traces)) for shot in found.primaries)

        yield put


def hand_over_primaries(wavelet: Wavelet, session: Session) -> None:
    on_root(lambda: write_wavelet(session.staging / "run-wavelet.txt", wavelet), session.comm)
    session.note(f"The primaries are in {session.hand_over().resolve() / 'primaries.sgy'}")


def write_analysis(analysis: Analysis, delay: float, scan: Scan, folder: Path) -> None:
    stacks = analysis.stacks
    for name in STACKS:
        text = f"mpiseis run: the {name}. Time zero is the peak of the source's signature."
        write_stack(
            folder / f"stack-{name}.sgy",
            getattr(stacks, name),
            stacks,
            delay,
            text,
            scan.navigation,
        )
    if analysis.picked:
        write_picks(folder / PICKS, analysis.picked)
        seal(folder / PICKS)

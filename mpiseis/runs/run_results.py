"""What `run` finds, as files, as the datasets and attributes of result.h5, and as job keys."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mpiseis.common import Array
from mpiseis.formats.picks.files import write_picks
from mpiseis.formats.results.hdf5 import solver_facts, wavelet_datasets
from mpiseis.formats.results.outputs import ZERO_PHASE
from mpiseis.formats.results.segy_copies import Copy, written_like
from mpiseis.formats.results.segy_headers import Polarity
from mpiseis.formats.results.segy_sections import write_stack
from mpiseis.formats.traces.scan import Scan
from mpiseis.imaging.shared.result import Image
from mpiseis.parallel import Comm, on_root
from mpiseis.pipeline import to_primaries
from mpiseis.pipeline.chain import Chain
from mpiseis.pipeline.steps import seabed_of
from mpiseis.qc.sail_line import Treated
from mpiseis.qc.verdict import GRADES, Verdict
from mpiseis.runs.image_files import AS_PULSES, COEFFICIENT, FOR_INTERPRETER, image_files
from mpiseis.runs.session import Session
from mpiseis.source.result import NearFit
from mpiseis.survey import Sea
from mpiseis.survey.grids import WATER_DENSITY
from mpiseis.velocity.analysis import VelocityAnalysis

STACKS, PICKS = ("input", "primaries", "multiples"), "run-picks.txt"
FILES = [
    *("primaries.sgy", "multiples.sgy", ZERO_PHASE, "run-wavelet.txt"),
    *(f"stack-{name}.sgy" for name in (*STACKS, "zero-phase")),
]
IMAGE_FILES = [*image_files("image"), *FOR_INTERPRETER]


def primaries_datasets(chain: Chain, verdict: Verdict) -> dict[str, Array]:
    """An image replaces the wavelet and the history, so the latter is also `epsi_history`."""
    multiples, stacks = chain[to_primaries.find_multiples], chain[to_primaries.stack_line].stacks
    return {
        **wavelet_datasets(multiples.wavelet),
        **dict.fromkeys(("history", "epsi_history"), multiples.history),
        **_evidence(verdict, seabed_of(chain), chain[to_primaries.make_upgoing].fit),
        **{f"stacks/{name}": getattr(stacks, name) for name in ("numbers", "x", "fold")},
    }


def primaries_facts(chain: Chain, verdict: Verdict) -> dict[str, Any]:
    multiples, fit = chain[to_primaries.find_multiples], chain[to_primaries.make_upgoing].fit
    facts = solver_facts(multiples.stopped, multiples.history)
    facts |= {f"epsi_{name}": fact for name, fact in facts.items()}
    facts |= verdict_facts(verdict, "verdict") | {"demultiple": verdict.method}
    if fit:
        facts["water_velocity"] = fit.acquisition.velocity
        facts["point_source"] = fit.acquisition.point_source
        facts["array_m"] = fit.acquisition.array_m
    return facts


def verdict_facts(verdict: Verdict, name: str) -> dict[str, Any]:
    reasons, advice = "\n".join(verdict.reasons), "\n".join(verdict.advice)
    return {
        name: verdict.grade,
        f"{name}_reasons": reasons,
        f"{name}_advice": advice,
    } | verdict.figures


def _evidence(verdict: Verdict, sea: Sea, fit: NearFit | None) -> dict[str, Array]:
    """The seabed, each stretch's grade and figures, and the model that fits the near traces."""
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


def found_keys(chain: Chain, image: Image | None) -> dict[str, Any]:
    """The values that the run took for keys whose default is to find them."""
    layout, line = chain[to_primaries.lay_out], chain[to_primaries.take_line]
    values: dict[str, Any] = {
        "prepare.interval_s": line.time.interval,
        "prepare.spacing_m": layout.bins.spacing,
        "prepare.water_velocity_m_s": line.water_velocity,
        "prepare.signature_s": line.signature.ringing_s,
        "epsi.band_hz": chain[to_primaries.find_multiples].band,
        "epsi.seabed_time_s": np.median(seabed_of(chain).seabed),
    }
    if image:
        values["image.band_hz"] = image.band
    if image and not chain.request.model.medium:
        grid = image.grid
        values |= {"model.spacing_m": (grid.dz, grid.dx), "model.depths_m": grid.z[[0, -1]]}
    rounded = np.vectorize(lambda number: float(f"{number:.4g}"))
    switches = {
        "prepare.deghost": layout.ghosted,
        "prepare.point_source": line.signature.point_source,
    }
    return switches | {key: rounded(value).tolist() for key, value in values.items()}


@contextmanager
def writing_primaries(scan: Scan, session: Session) -> Iterator[Callable[[Chain], None]]:
    """Give a function that all ranks call with their own chains, once for each round of pairs."""
    folder, zero_phase = session.staging, session.job.output.zero_phase
    primaries = "mpiseis run: the input less its surface multiples and direct wave"
    multiples = "mpiseis run: the surface multiples as the cable recorded them"
    copies = [
        Copy(folder / "primaries.sgy", primaries, "unchanged"),
        Copy(folder / "multiples.sgy", multiples, "zero"),
    ]
    if zero_phase:
        text = f"mpiseis run: the primaries without signature or ghosts.\n{AS_PULSES.cards}"
        copies.append(Copy(folder / ZERO_PHASE, text, "dead", AS_PULSES.polarity))

    with written_like(copies, scan, scan.time, session.comm) as write:

        def put(chain: Chain) -> None:
            primaries, multiples = chain[to_primaries.subtract_multiples].as_fired()
            filters = [chain[to_primaries.describe_primaries].zero_phase()] if zero_phase else []
            write(
                (shot.numbers, [shot.traces, multiple.traces, *(each(shot) for each in filters)])
                for shot, multiple in zip(primaries, multiples, strict=True)
            )

        yield put


def write_analysis(
    analysis: VelocityAnalysis,
    zero_phase: Array,
    delay: float,
    scan: Scan,
    folder: Path,
    comm: Comm,
) -> None:
    """Write the four stacks, and the velocities that were picked."""
    stacks = analysis.stacks

    def write(name: str, traces: Array, text: str, polarity: Polarity) -> None:
        path, text = folder / f"stack-{name}.sgy", f"mpiseis run: {text}"
        write_stack(path, traces, stacks, delay, text, scan.navigation, comm, polarity)

    for name in STACKS:
        text = f"the {name}. Time zero is the peak of the source's signature."
        write(name, getattr(stacks, name), text, Polarity.AS_RECORDED)
    text = f"the primaries without signature, ghosts or spreading.\n{COEFFICIENT.cards}"
    write("zero-phase", zero_phase, text, COEFFICIENT.polarity)
    if picks := analysis.picked:
        on_root(lambda: write_picks(folder / PICKS, picks), comm)


def pairs_datasets(pairs: Sequence[Treated]) -> dict[str, Array]:
    """Each pair's verdict, and the wavelet that it was treated with."""
    pairs, time = sorted(pairs, key=lambda pair: (pair.gun, pair.cable)), pairs[0].wavelet.time
    names = dict.fromkeys(name for pair in pairs for name in pair.verdict.figures)
    return {
        **{
            f"pairs/{name}": np.array([getattr(p, name) for p in pairs])
            for name in ("gun", "cable")
        },
        "pairs/grade": np.array([GRADES.index(pair.verdict.grade) for pair in pairs]),
        **{
            f"pairs/{name}": np.array([pair.verdict.figures[name] for pair in pairs])
            for name in names
            if all(name in pair.verdict.figures for pair in pairs)
        },
        "pairs/time": time,
        "pairs/wavelet": np.array(
            [np.interp(time, pair.wavelet.time, pair.wavelet.samples, 0, 0) for pair in pairs]
        ),
    }

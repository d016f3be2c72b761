"""An image as it is stored: in result.h5, on its own grid, and as an interpreter loads it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiseis.common import Array
from mpiseis.formats.results.hdf5 import Distributed, solver_facts, wavelet_datasets
from mpiseis.formats.results.segy_headers import Polarity
from mpiseis.formats.results.segy_sections import write_gathers, write_section, write_stack
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import RANGES, Gathers, reflectivity_of
from mpiseis.parallel import Comm, Share, block
from mpiseis.qc.verdict import GRADES, Verdict
from mpiseis.signal.sinc import transferred
from mpiseis.signal.traces import derivative
from mpiseis.survey import CdpNumbers, Geometry, Grid, Navigation
from mpiseis.velocity.stack import InTime, Stacks

REFLECTIVITY = "reflectivity-time.sgy", "reflectivity-depth.sgy"
BY_ANGLE = *(f"angles-{name}.sgy" for name in RANGES), "intercept.sgy", "gradient.sgy"
FOR_INTERPRETER = [
    *(*REFLECTIVITY, *BY_ANGLE, "impedance-time.sgy", "migration-time.sgy"),
    *("image-time.sgy", "image-depth.sgy", "gathers.sgy", "gathers-time.sgy"),
    *("velocity-interval.sgy", "velocity-rms.sgy"),
]


class Quantity(NamedTuple):
    """What a file's samples are: the `cards` for its text header, and its `polarity`."""

    cards: str
    polarity: Polarity = Polarity.UNSTATED


PEAK = "Polarity: zero phase; an increase in impedance, as at a hard seabed, is positive."
DATUM = "Datum: the sea surface."
COEFFICIENT = Quantity(
    f"Unit: the reflection coefficient of one sample.\n{PEAK}\n{DATUM}", Polarity.POSITIVE
)
AS_PULSES = Quantity(f"Unit: the input's.\n{PEAK}\n{DATUM}", Polarity.POSITIVE)
PERTURBATION = Quantity(f"Unit: s2/m2. Polarity: higher impedance is negative.\n{DATUM}")
IMPEDANCE = Quantity(f"Unit: ln(impedance). Polarity: higher impedance is positive.\n{DATUM}")
CONTRAST = Quantity(f"Unit: 1. Polarity: an increase is positive.\n{DATUM}")


def image_files(name: str) -> list[str]:
    return [f"{name}{suffix}" for suffix in (".sgy", "-velocity.sgy", "-density.sgy")]


def _sections(image: Image) -> dict[str, Array]:
    sections = {"image": image.image}
    if len(image.contrasts) > 1:
        sections["velocity_contrast"] = image.velocity_contrast
        sections["density_contrast"] = image.density_contrast
    return {name: values.astype("f4") for name, values in sections.items()}


def image_datasets(
    image: Image, geometry: Geometry, navigation: Navigation
) -> dict[str, Array | Distributed]:
    grid = image.grid
    easting, northing = navigation.on_map(grid.x)
    sections = {
        **_sections(image),
        "impedance": image.impedance,
        "background": image.background.velocity,
    }
    datasets: dict[str, Array | Distributed] = {
        **{name: Distributed(own.T, turned=True) for name, own in sections.items()},
        "z": grid.z,
        "x": grid.x,
        "easting": easting,
        "northing": northing,
        **wavelet_datasets(image.wavelet),
        "history": image.history,
    }
    if image.strengths is not None:
        datasets |= {"source_x": geometry.source_x, "shot_strengths": image.strengths}
    return datasets


def image_facts(image: Image) -> dict[str, Any]:
    facts = {"wave_equation_solves": image.solves, "multiples_weight": image.multiples_weight}
    return solver_facts(image.stopped, image.history) | facts


def gathers_datasets(gathers: Gathers, verdict: Verdict) -> dict[str, Array | Distributed]:
    moveout = "x", "depth", "velocity_error", "sure"
    return {
        **{f"gathers/{name}": getattr(gathers, name) for name in ("x", "angle")},
        "gathers/image": Distributed(gathers.image),
        **{f"moveout/{name}": getattr(gathers, name) for name in moveout},
        "windows/depth": gathers.windows[0, 1:],
        "windows/time": gathers.windows[1, 1:],
        "windows/agreement": gathers.agreement,
        "windows/grade": np.array([GRADES.index(grade) for grade in verdict.grades]),
    }


def write_image(
    image: Image, navigation: Navigation, folder: Path, stem: str, command: str, comm: Comm
) -> None:
    """On the image's own grid if its columns' CDP numbers increase, and otherwise on the CDPs.

    Interpretation programs key a line by its CDP, and refuse a section that repeats one.
    """
    grid, cdps, sections = image.grid, navigation.cdps, _sections(image)
    values = np.array(list(sections.values()))
    if cdps and (np.diff(cdps.at(grid.x)) <= 0).any():
        on_cdps = _on_cdps(grid, cdps, cdps.at(grid.x))
        values, grid = _resampled(values, grid, on_cdps, comm), on_cdps
    for file, name, section in zip(image_files(stem), sections, values, strict=False):
        text = f"mpiseis {command}: {name}\n{(PERTURBATION if name == 'image' else CONTRAST).cards}"
        write_section(folder / file, section, grid, text, navigation, comm)


def _on_cdps(grid: Grid, cdps: CdpNumbers, numbers: Array) -> Grid:
    """A column at each CDP from the least of some `numbers` to the greatest. dx may be negative."""
    first = numbers.min()
    return replace(grid, nx=int(numbers.max() - first) + 1, dx=cdps.step, x0=float(cdps.x(first)))


def _resampled(own: Array, grid: Grid, on_cdps: Grid, comm: Comm) -> Array:
    """This rank's block of the columns `on_cdps`, from each rank's of (..., nz, nx) sections."""
    x = on_cdps.x[block(on_cdps.nx, comm)]
    wanted = replace(grid, nx=len(x), dx=abs(on_cdps.dx), x0=float(x.min()) if len(x) else 0.0)
    resampled = transferred(Share(own, block(grid.nx, comm)), grid, wanted, comm)
    return resampled if on_cdps.dx > 0 else resampled[..., ::-1]


def write_for_interpreter(
    image: Image,
    gathers: Gathers,
    stacks: Stacks,
    delay: float,
    absorption: str,
    navigation: Navigation,
    folder: Path,
    comm: Comm,
) -> None:
    """Write on the CDPs of the `stacks`, whose times count from the signature's `delay`."""
    medium, grid, (low, high) = image.split_background(comm), image.grid, image.band
    x, cdps = stacks.x[block(len(stacks.x), comm)], navigation.cdps
    in_time = InTime.of(medium, x, stacks.time)
    assert cdps
    on_cdps = _on_cdps(grid, cdps, stacks.numbers)
    about = f"It has {low:.0f} to {high:.0f} Hz, and allows for {absorption}."

    def in_times(name: str, traces: Array, title: str, unit: Quantity = COEFFICIENT) -> None:
        text = f"mpiseis run: {title}, in vertical two-way time.\n{about}\n{unit.cards}"
        write_stack(folder / name, traces, stacks, delay, text, navigation, comm, unit.polarity)

    def in_depths(name: str, traces: Array, title: str, unit: Quantity) -> None:
        text = f"mpiseis run: {title}.\n{about}\n{unit.cards}"
        write_section(folder / name, traces.T, on_cdps, text, navigation, comm, unit.polarity)

    migrated = gathers.contrasts[0] * gathers.gain
    migrated = reflectivity_of(migrated, image.background.velocity, grid.dz, axis=0)
    by_angles = *gathers.stacks, gathers.intercept, gathers.gradient
    own = np.array([image.impedance, image.image, *by_angles, migrated], "f4")
    impedance, perturbation, *sections = _resampled(own, grid, on_cdps, comm).swapaxes(1, 2)
    reflectivity = derivative(impedance, grid.dz) / 2
    in_times(REFLECTIVITY[0], in_time.reflectivity(reflectivity, grid.dz), "the reflectivity")
    in_depths(REFLECTIVITY[1], reflectivity * grid.dz, "the reflectivity", COEFFICIENT)
    impedance = in_time.converted(impedance, grid.dz)
    in_times("impedance-time.sgy", impedance, "the impedance", IMPEDANCE)
    in_times("image-time.sgy", in_time.converted(perturbation, grid.dz), "the image", PERTURBATION)
    in_depths("image-depth.sgy", perturbation, "the image", PERTURBATION)

    titles = [f"the mean of recorded angles from {a} to {b} degrees" for a, b in RANGES.values()]
    titles += "A of A + B sin(angle)**2", "B of A + B sin(angle)**2", "the migration alone"
    for name, title, section in zip(
        (*BY_ANGLE, "migration-time.sgy"), titles, sections, strict=True
    ):
        in_times(name, in_time.reflectivity(section, grid.dz), title)

    places = gathers.x[block(len(gathers.x), comm)]
    velocity = medium.velocity_at(grid.z, places).T[:, None]
    by_angle = reflectivity_of(gathers.image, velocity, grid.dz)
    text = f"mpiseis run: image gathers.\n{about}\n{COEFFICIENT.cards}"
    write_gathers(folder / "gathers.sgy", by_angle * grid.dz, gathers, grid, text, navigation, comm)
    timed = InTime.of(medium, places, stacks.time).reflectivity(by_angle.swapaxes(0, 1), grid.dz)
    path = folder / "gathers-time.sgy"
    write_gathers(path, timed.swapaxes(0, 1), gathers, stacks.time, text, navigation, comm)

    text = f"mpiseis run: the background's vertical RMS velocity in m/s.\n{DATUM}"
    rms = in_time.field.rms(x, stacks.time.times)
    path = folder / "velocity-rms.sgy"
    write_stack(path, rms, stacks, delay, text, navigation, comm, Polarity.UNSTATED)

    # This one covers the whole grid, so that it can serve as another job's model.
    ends = cdps.exactly_at(grid.x[[0, -1]]).round(3)
    wide = _on_cdps(grid, cdps, np.concatenate([np.floor(ends), np.ceil(ends), stacks.numbers]))
    velocity = medium.velocity_at(wide.z, wide.x[block(wide.nx, comm)])
    text = f"mpiseis run: the background's interval velocity in m/s.\n{DATUM}"
    write_section(folder / "velocity-interval.sgy", velocity, wide, text, navigation, comm)

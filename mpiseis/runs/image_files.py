"""An image as it is stored: in result.h5, on its own grid, and as an interpreter loads it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpiseis.common import Array
from mpiseis.formats.results.hdf5 import Distributed, solver_facts, wavelet_datasets
from mpiseis.formats.results.segy_sections import (
    write_gathers,
    write_on_cdps,
    write_section,
    write_stack,
)
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import RANGES, Gathers, reflectivity_of
from mpiseis.parallel import Comm, block
from mpiseis.qc.verdict import GRADES, Verdict
from mpiseis.signal.sinc import bilinear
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
# For text headers.
POLARITY = "Polarity: zero phase; an increase in impedance, as at a hard seabed, is positive."
DATUM = "Datum: the sea surface."
COEFFICIENT = f"Unit: the reflection coefficient of one sample.\n{POLARITY}\n{DATUM}"
AS_PULSES = f"Unit: the input's.\n{POLARITY}\n{DATUM}"
PERTURBATION = f"Unit: s2/m2. Polarity: higher impedance is negative.\n{DATUM}"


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
    grid = image.background.grid
    easting, northing = navigation.on_map(grid.x)
    sections = {
        **_sections(image),
        "impedance": image.impedance,
        "background": image.medium.velocity,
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
    navigation = navigation.without_polarity()
    for file, (name, values) in zip(image_files(stem), _sections(image).items(), strict=False):
        unit = PERTURBATION if name == "image" else f"Unit: 1. Polarity: more is positive.\n{DATUM}"
        text = f"mpiseis {command}: {name}\n{unit}"
        write_section(folder / file, values, image.background.grid, text, navigation, comm)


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
    """On the CDPs of the `stacks`, whose times count from the signature's `delay`."""
    medium, grid, (low, high) = image.background, image.background.grid, image.band
    x, navigation = stacks.x[block(len(stacks.x), comm)], navigation.without_polarity()
    in_time = InTime.of(medium, x, stacks.time)
    assert navigation.cdps
    about = f"It has {low:.0f} to {high:.0f} Hz, and allows for {absorption}."

    def in_times(name: str, traces: Array, title: str, unit: str = COEFFICIENT) -> None:
        text = f"mpiseis run: {title}, in vertical two-way time.\n{about}\n{unit}"
        write_stack(folder / name, traces, stacks, delay, text, navigation, comm)

    def in_depths(name: str, traces: Array, title: str, unit: str) -> None:
        text = f"mpiseis run: {title}.\n{about}\n{unit}"
        write_on_cdps(folder / name, traces.T, grid, stacks, text, navigation, comm)

    migrated = gathers.contrasts[0] * gathers.gain
    migrated = reflectivity_of(migrated, image.medium.velocity, grid.dz, axis=0)
    by_angles = *gathers.stacks, gathers.intercept, gathers.gradient
    own = np.array([image.impedance, image.image, *by_angles, migrated], "f4")
    impedance, perturbation, *sections = in_time.in_depth(own, grid, navigation.cdps.step, comm)
    reflectivity = derivative(impedance, grid.dz) / 2
    in_times(REFLECTIVITY[0], in_time.reflectivity(reflectivity, grid.dz), "the reflectivity")
    in_depths(REFLECTIVITY[1], reflectivity * grid.dz, "the reflectivity", COEFFICIENT)
    unit = f"Unit: ln(impedance). Polarity: higher impedance is positive.\n{DATUM}"
    in_times("impedance-time.sgy", in_time.converted(impedance, grid.dz), "the impedance", unit)
    in_times("image-time.sgy", in_time.converted(perturbation, grid.dz), "the image", PERTURBATION)
    in_depths("image-depth.sgy", perturbation, "the image", PERTURBATION)

    titles = [f"the mean of recorded angles from {a} to {b} degrees" for a, b in RANGES.values()]
    titles += "A of A + B sin(angle)^2", "B of A + B sin(angle)^2", "the migration alone"
    for name, title, section in zip(
        (*BY_ANGLE, "migration-time.sgy"), titles, sections, strict=True
    ):
        in_times(name, in_time.reflectivity(section, grid.dz), title)

    places = gathers.x[block(len(gathers.x), comm)]
    velocity = bilinear(medium.velocity, grid, grid.z, places).T[:, None]
    by_angle = reflectivity_of(gathers.image, velocity, grid.dz)
    text = f"mpiseis run: image gathers.\n{about}\n{COEFFICIENT}"
    write_gathers(folder / "gathers.sgy", by_angle * grid.dz, gathers, grid, text, navigation, comm)
    timed = InTime.of(medium, places, stacks.time).reflectivity(by_angle.swapaxes(0, 1), grid.dz)
    path = folder / "gathers-time.sgy"
    write_gathers(path, timed.swapaxes(0, 1), gathers, stacks.time, text, navigation, comm)

    text = f"mpiseis run: the background's vertical RMS velocity in m/s.\n{DATUM}"
    rms = in_time.field.rms(x, stacks.time.times)
    write_stack(folder / "velocity-rms.sgy", rms, stacks, delay, text, navigation, comm)
    text = f"mpiseis run: the background's interval velocity in m/s.\n{DATUM}"
    wide = _on_cdps(grid, stacks.x, navigation.cdps)
    velocity = bilinear(medium.velocity, grid, wide.z, wide.x[block(wide.nx, comm)])
    write_section(folder / "velocity-interval.sgy", velocity, wide, text, navigation, comm)


def _on_cdps(grid: Grid, x: Array, cdps: CdpNumbers) -> Grid:
    """With a column at each CDP. It covers some `x`, and the whole grid to serve as a model too."""
    places = cdps.exactly_at(np.append(grid.x, x)).round(3)
    ends = np.array([np.floor(places.min()), np.ceil(places.max())])
    return replace(grid, nx=int(np.ptp(ends)) + 1, dx=abs(cdps.step), x0=float(cdps.x(ends).min()))

"""An image as it is stored: in result.h5, on its own grid, and as an interpreter loads it."""

from pathlib import Path
from typing import Any

from mpiseis.common import Array
from mpiseis.formats.results.hdf5 import solver_facts, wavelet_datasets
from mpiseis.formats.results.segy_sections import (
    write_gathers,
    write_on_cdps,
    write_section,
    write_stack,
)
from mpiseis.imaging.shared.result import Image
from mpiseis.survey import Geometry, Navigation
from mpiseis.velocity.gathers.result import RANGES, Gathers
from mpiseis.velocity.stack import InTime, Stacks

IN_TIME = "image-time.sgy", *(f"angles-{name}.sgy" for name in RANGES)
GATHERS, INTERVAL, RMS = "gathers.sgy", "velocity-interval.sgy", "velocity-rms.sgy"
ON_CDPS = "image-depth.sgy"
FOR_INTERPRETER = *IN_TIME, ON_CDPS, GATHERS, INTERVAL, RMS


def image_files(name: str) -> list[str]:
    return [f"{name}{suffix}" for suffix in (".sgy", "-velocity.sgy", "-density.sgy")]


def _sections(image: Image) -> dict[str, Array]:
    sections = {"image": image.image}
    if len(image.contrasts) > 1:
        sections["velocity_contrast"] = image.velocity_contrast
        sections["density_contrast"] = image.density_contrast
    return {name: values.astype("f4") for name, values in sections.items()}


def image_datasets(image: Image, geometry: Geometry, navigation: Navigation) -> dict[str, Array]:
    grid = image.background.grid
    easting, northing = navigation.on_map(grid.x)
    datasets = {
        **_sections(image),
        "background": image.background.velocity,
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
    return solver_facts(image.stopped, image.history) | {"wave_equation_solves": image.solves}


def gathers_datasets(gathers: Gathers) -> dict[str, Array]:
    moveout = "x", "depth", "velocity_error", "sure"
    return {
        **{f"gathers/{name}": getattr(gathers, name) for name in ("x", "angle", "image")},
        **{f"moveout/{name}": getattr(gathers, name) for name in moveout},
    }


def write_image(
    image: Image, navigation: Navigation, folder: Path, stem: str, command: str
) -> None:
    for file, (name, values) in zip(image_files(stem), _sections(image).items(), strict=False):
        text = f"mpiseis {command}: {name}"
        write_section(folder / file, values, image.background.grid, text, navigation)


def write_for_interpreter(
    image: Image,
    gathers: Gathers,
    stacks: Stacks,
    delay: float,
    navigation: Navigation,
    folder: Path,
) -> None:
    """On the CDPs of the `stacks`, whose times count from the signature's `delay`."""
    grid, in_time = image.background.grid, InTime.of(image.background, stacks)
    titles = "the image", *(f"the mean of angles {a} to {b} degrees" for a, b in RANGES.values())
    for name, title, section in zip(IN_TIME, titles, (image.image, *gathers.stacks), strict=True):
        text = f"mpiseis run: {title}, in the background's vertical two-way time"
        write_stack(folder / name, in_time.section(section, grid), stacks, delay, text, navigation)
    text = "mpiseis run: the background's vertical RMS velocity in m/s, in two-way time"
    write_stack(folder / RMS, in_time.rms(), stacks, delay, text, navigation)
    in_depth = in_time.in_depth(image.image, grid)
    write_on_cdps(folder / ON_CDPS, in_depth, grid, stacks, "mpiseis run: the image", navigation)
    text = "mpiseis run: the background's interval velocity in m/s"
    write_section(folder / INTERVAL, image.background.velocity, grid, text, navigation)
    write_gathers(folder / GATHERS, gathers, grid, "mpiseis run: image gathers", navigation)

"""What `run` makes of its image for an interpreter: sections in time, gathers and velocities."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpiseis.formats.results.segy_sections import (
    write_gathers,
    write_on_cdps,
    write_section,
    write_stack,
)
from mpiseis.pipeline.image_verdict import ImageVerdict
from mpiseis.runs.imaging import ImageOutput, image_files
from mpiseis.survey import Array
from mpiseis.velocity.gathers.result import RANGES, Gathers
from mpiseis.velocity.stack import InTime, Stacks

IN_TIME = "image-time.sgy", *(f"angles-{name}.sgy" for name in RANGES)
GATHERS, INTERVAL, RMS = "gathers.sgy", "velocity-interval.sgy", "velocity-rms.sgy"
ON_CDPS = "image-depth.sgy"
FILES = [*image_files("image"), *IN_TIME, ON_CDPS, GATHERS, INTERVAL, RMS]


@dataclass(frozen=True, eq=False)
class RunImage:
    """An image's `output` with its `gathers` and `verdict`, and the `stacks` that it ties with.

    Their times count from the signature's `delay`.
    """

    output: ImageOutput
    gathers: Gathers
    verdict: ImageVerdict
    stacks: Stacks
    delay: float

    def datasets(self) -> dict[str, Array]:
        gathers = self.gathers
        return self.output.datasets() | {
            **{f"gathers/{name}": getattr(gathers, name) for name in ("x", "angle", "image")},
            **{
                f"moveout/{name}": getattr(gathers, name)
                for name in ("x", "depth", "velocity_error", "sure")
            },
        }

    def facts(self) -> dict[str, Any]:
        verdict = self.verdict
        return self.output.facts() | {
            "image_verdict": verdict.grade,
            "image_verdict_reasons": "\n".join(verdict.reasons),
            "image_verdict_advice": "\n".join(verdict.advice),
            "flatness": verdict.flatness,
            "velocity_error": verdict.velocity_error,
        }

    def write(self, folder: Path) -> None:
        image, navigation = self.output.result, self.output.navigation
        grid, in_time = image.background.grid, InTime.of(image.background, self.stacks)
        self.output.write_sections(folder, "image", "run")
        titles = (
            "the image",
            *(f"the mean of angles {a} to {b} degrees" for a, b in RANGES.values()),
        )
        sections = image.image, *self.gathers.stacks
        for name, title, section in zip(IN_TIME, titles, sections, strict=True):
            text = f"mpiseis run: {title}, in the background's vertical two-way time"
            write_stack(
                folder / name,
                in_time.section(section, grid),
                self.stacks,
                self.delay,
                text,
                navigation,
            )
        text = "mpiseis run: the background's vertical RMS velocity in m/s, in two-way time"
        write_stack(folder / RMS, in_time.rms(), self.stacks, self.delay, text, navigation)
        text = "mpiseis run: the image"
        write_on_cdps(
            folder / ON_CDPS,
            in_time.in_depth(image.image, grid),
            grid,
            self.stacks,
            text,
            navigation,
        )
        text = "mpiseis run: the background's interval velocity in m/s"
        write_section(folder / INTERVAL, image.background.velocity, grid, text, navigation)
        write_gathers(
            folder / GATHERS, self.gathers, grid, "mpiseis run: image gathers", navigation
        )

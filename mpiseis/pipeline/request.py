"""What `run` is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.frequency.settings import ImageSettings
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.source.fit import FitConstraints
from mpiseis.survey import Wavelet
from mpiseis.survey.navigation import CdpNumbers
from mpiseis.velocity.background import VelocityInput
from mpiseis.wave.settings import SolverSettings


@dataclass(frozen=True, eq=False)
class Target:
    """How to image. Without a `wavelet`, it is the one that the primaries gave.

    `refine` improves the velocity first. `marks` go into the image's fingerprint.
    """

    settings: ImageSettings
    solver: SolverSettings
    wavelet: Wavelet | None = None
    estimate: bool = False
    refine: bool = False
    marks: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Request:
    """The settings, and what the user knows. Without a `target`, no image is made.

    The line is one of so many `pairs` of a sail line, all of which the plan counts.
    """

    prepare: PrepareSettings
    epsi: EpsiSettings
    known: FitConstraints
    prior: VelocityInput
    target: Target | None
    cdps: CdpNumbers | None = None
    pairs: int = 1

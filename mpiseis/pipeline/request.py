"""What a chain is asked to do: a job's tables, with the content of files in place of paths."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from typing import Any, Literal

import numpy as np

from mpiseis.common import Array, InputError
from mpiseis.common.arrays import arrays_in
from mpiseis.common.checkpoint import CHECKSUM
from mpiseis.common.settings import Settings
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.settings import (
    ImageSettings,
    LsrtmSettings,
    ResolvedImageSettings,
    RtmSettings,
)
from mpiseis.parallel import Comm, allgather
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.survey import TimeAxis, Wavelet
from mpiseis.velocity.background import VelocityInput
from mpiseis.wave.settings import SolverSettings

FIELDS = {"model.velocity": "medium", "wavelet.path": "given"}  # that are not named as their keys
NO_KEYS = "fill", "findings"  # fields that come with a file, and that a job cannot set
# Of [solver]. They say how a result is reached, and do not change it.
RESOURCES = "condense", "backend", "petsc_options", "memory_gb"


@dataclass(frozen=True, eq=False)
class WaveletInput:
    """A job's [wavelet]. The `given` wavelet may come with EPSI's `fill` of the missing traces."""

    given: Wavelet | None = None
    estimate: bool | None = None
    signature: Wavelet | None = None
    signature_ghost: bool | None = None
    fill: Array | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """Keys are named as in a job, such as "epsi.sigma".

    `method` is the table to image by. The chain starts `from_shots`, or from an upgoing line.
    """

    prepare: PrepareSettings = PrepareSettings()
    epsi: EpsiSettings = EpsiSettings()
    image: ImageSettings = ImageSettings()
    rtm: RtmSettings = RtmSettings()
    lsrtm: LsrtmSettings = LsrtmSettings()
    solver: SolverSettings = SolverSettings()
    model: VelocityInput = VelocityInput()
    wavelet: WaveletInput = WaveletInput()
    method: Literal["image", "rtm", "lsrtm"] = "image"
    from_shots: bool = False

    @property
    def imaging(self) -> ImageSettings | RtmSettings | LsrtmSettings:
        return getattr(self, self.method)

    def for_epsi(self) -> "Request":
        """For the papers' methods alone, among which auto is Robust EPSI."""
        if self.epsi.method == "water-layer":
            raise InputError(
                'epsi.method = "water-layer" finds no wavelet or Green\'s function. Use `run`.'
            )
        method = self.epsi.method.replace("auto", "robust")
        return replace(self, epsi=self.epsi.model_copy(update={"method": method}))

    def for_prepare(self, time: TimeAxis) -> "Request":
        """For an upgoing field that is a result, and so by default keeps the data's interval."""
        interval = self.prepare.interval_s or time.interval
        return replace(self, prepare=self.prepare.model_copy(update={"interval_s": interval}))

    def for_route(self, can_migrate: bool) -> "Request":
        """With the image's defaults settled. A wavelet that is to be fitted starts from zero."""
        return replace(self, image=self.image.resolved(can_migrate and not self.wavelet.estimate))

    @property
    def route(self) -> ResolvedImageSettings:
        assert isinstance(self.image, ResolvedImageSettings)
        return self.image

    @property
    def migrates(self) -> bool:
        return self.method == "image" and self.image.migration

    def value(self, key: str) -> Any:
        table, name = key.split(".")
        return getattr(getattr(self, table), FIELDS.get(key, name))

    def only(self, keys: Iterable[str]) -> "Request":
        """With all other keys at their defaults, so that a step can depend on no other."""
        tables: dict[str, dict[str, Any]] = defaultdict(dict)
        for key in (*keys, *keys_of("solver", *RESOURCES)):
            table, name = key.split(".")
            tables[table][FIELDS.get(key, name)] = self.value(key)
        own = {table: type(getattr(self, table))(**values) for table, values in tables.items()}
        return Request(method=self.method, from_shots=self.from_shots, **own)

    def marks(self, keys: Iterable[str], comm: Comm) -> dict[str, Any]:
        """The keys' values as JSON holds them, with checksums for what came from files."""
        marks = {}
        for key in keys:
            value = self.value(key)
            if key == "wavelet.fill" and value is not None:
                marks[key] = checksum_of_shots(([gather] for gather in value), comm)
            elif key == "model.velocity" and value:
                marks[key] = checksum([np.array(astuple(value.grid)), *arrays_in(value)])
            elif key == "model.picks" and value:
                marks[key] = checksum(np.append(f.x, [f.time, f.velocity]) for f in value)
            elif arrays := list(arrays_in(value)):
                marks[key] = checksum(arrays)
            else:
                marks[key] = json.loads(json.dumps(value))
        return marks

    def keys_set(self, table: str) -> list[str]:
        """Those that the user has given a value."""
        values = getattr(self, table)
        if isinstance(values, Settings):
            names = [name for name, value in values if name in values.model_fields_set]
            return keys_of(table, *(name for name in names if getattr(values, name) is not None))
        keys = {name: key.split(".")[1] for key, name in FIELDS.items()}
        given = (n for n, value in vars(values).items() if value is not None and n not in NO_KEYS)
        return keys_of(table, *(keys.get(name, name) for name in given))


def keys_of(table: str, *names: str) -> list[str]:
    return [f"{table}.{name}" for name in names]


def checksum(arrays: Iterable[Array | None]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
    return CHECKSUM + digest.hexdigest()[:12]


def checksum_of_shots(shots: Iterable[Iterable[Array | None]], comm: Comm) -> str:
    """Of some arrays for each of this rank's shots. It is the same on any number of ranks."""
    return checksum([np.array(allgather(map(checksum, shots), comm))])

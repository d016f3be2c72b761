"""A whole job: the tables that the packages declare, and the files that it names."""

from collections.abc import Mapping, Sequence
from math import inf
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI
from pydantic import Field

from mpiseis.common import InputError
from mpiseis.common.settings import Settings
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.formats.content import first_bytes
from mpiseis.formats.results.outputs import OutputSettings
from mpiseis.formats.settings import DataSettings, ModelSettings, WaveletSettings
from mpiseis.imaging.settings import ImageSettings, LsrtmSettings, RtmSettings
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.parallel import Comm, on_each, on_root
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.wave.settings import SolverSettings

UP_TO, ONE_OF = ("max_offset_m", "last_time_s"), ("gun", "cable")  # of [data]


class RunSettings(Settings):
    """The whole chain with `mpiseis run`. It obeys [prepare], [epsi], [image] and [solver] too."""

    until: Literal["image", "primaries"] = "image"
    """The last step. Stacks are made either way."""


class Job(Settings):
    """One job serves every command; each reads the tables that it needs."""

    data: DataSettings = DataSettings()
    run: RunSettings = RunSettings()
    model: ModelSettings = ModelSettings()
    wavelet: WaveletSettings = WaveletSettings()
    image: ImageSettings = ImageSettings()
    rtm: RtmSettings = RtmSettings()
    epsi: EpsiSettings = EpsiSettings()
    lsrtm: LsrtmSettings = LsrtmSettings()
    prepare: PrepareSettings = PrepareSettings()
    synthetic: SyntheticSettings = SyntheticSettings()
    solver: SolverSettings = SolverSettings()
    # Validated from an empty table, so that the default folder lies beside the job file too.
    output: OutputSettings = Field(default_factory=dict, validate_default=True)  # type: ignore[assignment]

    def changed(self) -> dict[str, Any]:
        """The keys that the job sets, such as "epsi.sigma", with their values."""
        tables = self.model_dump(mode="json", exclude_unset=True)
        return {f"{t}.{key}": value for t, keys in tables.items() for key, value in keys.items()}

    def paths(self, *keys: str) -> list[tuple[str, Path]]:
        """The input files under these keys, or under all keys, each with its key."""
        tables = ((name, table) for name, table in self if name != "output")
        values = {f"{name}.{key}": value for name, table in tables for key, value in table}
        named = []
        for key in keys or values:
            given = values[key] if isinstance(values[key], tuple) else [values[key]]
            named += [(key, path) for path in given if isinstance(path, Path)]
        return named

    def in_folder(self, folder: Path) -> "Job":
        return self.model_copy(update={"output": self.output.model_copy(update={"dir": folder})})

    @property
    def part(self) -> dict[str, Any]:
        """The keys of [data] that choose a part of the line."""
        return self.data.model_dump(mode="json", include={"shots", *UP_TO, *ONE_OF})

    def tries_part_of(self, other: Mapping[str, Any]) -> bool:
        """Whether this job's data are a proper subset of those of a job with the `other` `part`."""
        ours, theirs = self.part, {key: other.get(key) for key in self.part}
        (first, last), (low, high) = (part["shots"] or (-inf, inf) for part in (ours, theirs))
        within = low <= first and last <= high
        within &= all((ours[key] or inf) <= (theirs[key] or inf) for key in UP_TO)
        return within and ours != theirs and all(theirs[key] in (None, ours[key]) for key in ONE_OF)


def check_visible(named: Sequence[tuple[str, Path]], comm: Comm) -> None:
    """Refuse, by its key, a file that some rank cannot read or that differs between nodes."""
    sizes = on_root(lambda: [_size(key, path) for key, path in named], comm)

    def compare() -> None:
        for (key, path), size in zip(named, sizes, strict=True):
            try:
                same = _size(key, path) == size
            except InputError:
                same = False
            if not same:
                raise InputError(
                    f"{key}: rank 0 can read {path}, but rank {comm.rank} on "
                    f"{MPI.Get_processor_name()} cannot, or finds another file there. Put it on a "
                    "file system that all nodes share."
                )

    on_each(compare, comm)


def _size(key: str, path: Path) -> int:
    try:
        first_bytes(path, 1)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return path.stat().st_size

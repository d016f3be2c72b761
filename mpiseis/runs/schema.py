"""A whole job: the tables that the packages declare, side by side."""

from typing import Any, Literal

from pydantic import Field

from mpiseis.common.settings import Settings
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.formats.results.outputs import OutputSettings
from mpiseis.formats.settings import DataSettings, ModelSettings, WaveletSettings
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.wave.settings import SolverSettings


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

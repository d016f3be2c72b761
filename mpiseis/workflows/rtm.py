"""`mpiseis rtm`: one migration of all the data."""

from mpiseis import api
from mpiseis.workflows.imaging import run_imaging
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session


def run(job: Job, session: Session) -> None:
    settings = api.RtmSettings(
        multiples=job.image.multiples if job.rtm.multiples is None else job.rtm.multiples,
        band_hz=job.rtm.band_hz or job.image.band_hz,
    )
    run_imaging(job, session, api.rtm, settings)

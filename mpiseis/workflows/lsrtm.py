"""`mpiseis lsrtm`: least-squares imaging in the time domain."""

from functools import partial

from mpiseis import api
from mpiseis.workflows.imaging import run_imaging
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session


def run(job: Job, session: Session) -> None:
    run_imaging(job, session, partial(api.lsrtm, estimate=job.wavelet.estimate), job.lsrtm)

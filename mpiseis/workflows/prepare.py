"""`mpiseis prepare`: from recorded shots to the upgoing pressure at the surface."""

from mpiseis.io.segy_out import write_line
from mpiseis.io.shots import read_shots
from mpiseis.prepare.pipeline import prepare_line
from mpiseis.report.lines import stage_sections
from mpiseis.workflows.inputs import data_settings
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session


def run(job: Job, session: Session) -> None:
    comm, vertical = session.comm, job.prepare.vertical_velocity
    session.declare(["upgoing.sgy"], [job.data.path, vertical])
    prepared = prepare_line(
        read_shots(data_settings(job), comm, session, vertical), job.prepare, comm, session
    )
    line, geometry = prepared.line, prepared.line.geometry
    session.finish(
        {
            "source_x": geometry.source_x,
            "receiver_x": geometry.receiver_x,
            "time": line.time.times,
            "recorded": geometry.recorded,
        },
        {"stations": geometry.shape[0], "live_traces": int(geometry.recorded.sum())},
        lambda: write_line(
            session.folder / "upgoing.sgy", line, comm, "Upgoing pressure at the sea surface"
        ),
        lambda: stage_sections(prepared.stages),
    )

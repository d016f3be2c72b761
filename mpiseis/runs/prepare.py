"""`mpiseis prepare`: from recorded shots to the upgoing pressure at the surface."""

from mpiseis.formats.results.hdf5 import survey_axes
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.traces.prepared import upgoing_cards
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_shots
from mpiseis.preprocess.pipeline import prepare_line
from mpiseis.report.lines import stage_sections
from mpiseis.runs.inputs import data_settings
from mpiseis.runs.schema import Job
from mpiseis.runs.session import Session


def run(job: Job, session: Session) -> None:
    comm, vertical = session.comm, job.prepare.vertical_velocity
    session.require("data.path", "prepare.vertical_velocity")
    session.declare(["upgoing.sgy"])
    scan = scan_shots(data_settings(job, session), comm, session)
    shots = read_shots(scan, comm, session, session.store, vertical)
    prepared = prepare_line(shots, job.prepare, comm, session)
    line, geometry = prepared.line, prepared.line.geometry
    text = upgoing_cards(line, scan.navigation)
    session.finish(
        survey_axes(geometry, line.time),
        {"stations": geometry.shape[0], "live_traces": int(geometry.recorded.sum())},
        lambda: write_line(
            session.staging / "upgoing.sgy",
            line,
            comm,
            text,
            pairs=job.output.pairs,
            text=scan.navigation.text,
        ),
        stage_sections(prepared.pictures),
    )

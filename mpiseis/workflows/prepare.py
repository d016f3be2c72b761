"""`mpiseis prepare`: from recorded shots to the upgoing pressure at the surface."""

from mpiseis.io.results.hdf5 import survey_axes
from mpiseis.io.results.segy_out import PREPARED, write_line
from mpiseis.io.traces.line import NOISE_CARD, SIGNATURE_CARD, WATER_CARD
from mpiseis.io.traces.navigation import cards_of
from mpiseis.io.traces.shots import read_shots, scan_shots
from mpiseis.prepare.pipeline import prepare_line
from mpiseis.report.lines import stage_sections
from mpiseis.workflows.inputs import data_settings
from mpiseis.workflows.schema import Job
from mpiseis.workflows.session import Session


def run(job: Job, session: Session) -> None:
    comm, vertical = session.comm, job.prepare.vertical_velocity
    session.require("data.path", "prepare.vertical_velocity")
    session.declare(["upgoing.sgy"])
    scan = scan_shots(data_settings(job, session), comm, session)
    shots = read_shots(scan, comm, session, session.store, vertical)
    prepared = prepare_line(shots, job.prepare, comm, session)
    line, geometry = prepared.line, prepared.line.geometry
    ringing_s, size = line.signature
    text = f"{PREPARED}\n" + SIGNATURE_CARD.format(f"{ringing_s:.3f}", f"{size:.5e}")
    text += "\n" + WATER_CARD.format(f"{prepared.velocity:.1f}")
    text += "\n" + NOISE_CARD.format(f"{line.noise_share:.4f}") + "\n" + cards_of(scan.navigation)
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

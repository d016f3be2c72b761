"""`mpiseis epsi`: primaries, multiples and the wavelet."""

from dataclasses import replace

import numpy as np

from mpiseis import api
from mpiseis.demultiple.designature import Designature
from mpiseis.formats.results.hdf5 import Datasets, Distributed, survey_axes
from mpiseis.formats.results.outputs import ZERO_PHASE
from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.traces.sail_line import scan_shots
from mpiseis.formats.traces.shots import read_upgoing
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.parallel import on_root
from mpiseis.parallel.fingerprint import keys_of
from mpiseis.pipeline.fingerprints import FINISHING, filter_marks
from mpiseis.report.lines import Excerpt, primaries_sections
from mpiseis.runs.inputs import convergence_facts, data_settings, fingerprint
from mpiseis.runs.migration import OfLine
from mpiseis.runs.schema import Job
from mpiseis.runs.session import Session
from mpiseis.survey import TimeAxis

FILES = [
    "primaries.sgy",
    "multiples.sgy",
    "direct-primaries.sgy",
    "green.sgy",
    "filled.sgy",
    ZERO_PHASE,
    "epsi-wavelet.txt",
]


def run(job: Job, session: Session) -> None:
    comm, folder = session.comm, session.staging
    session.require("data.path")
    scan = scan_shots(data_settings(job, session), comm, session)
    line = read_upgoing(scan, session.command, session.store, comm, session)
    geometry, pairs = line.geometry, job.output.pairs
    migration = OfLine(job, line, comm)
    stated, settings, origin = migration.epsi(session.resume)
    keys = keys_of("epsi", stated, {"iterations", "complete", *FINISHING}) | origin
    keys["epsi.method"] = "robust" if stated.robust else stated.method
    session.declare(
        FILES, fingerprint(line, keys, comm) | filter_marks(stated), migration=migration
    )
    found = api.epsi(line, settings, solver=job.solver, comm=comm, monitor=session)

    cubes = {
        "primaries": found.primaries,
        "multiples": found.multiples,
        "direct_primaries": found.direct,
    }

    def copies() -> None:
        own = scan.navigation.text
        for name, cube in cubes.items():
            path = folder / f"{name.replace('_', '-')}.sgy"
            write_line(path, replace(line, traces=cube), comm, f"mpiseis epsi: {name}", like=scan)
        if job.output.zero_phase:
            shaped = line.store.mapped(Designature(found.wavelet, line.time), found.primaries)
            text = "mpiseis epsi: primaries, debubbled and at zero phase"
            write_line(folder / ZERO_PHASE, replace(line, traces=shaped), comm, text, like=scan)
        everywhere = np.zeros(geometry.shape, bool)
        np.put_along_axis(everywhere, line.spread.receivers, True, axis=1)
        whole = replace(line, geometry=replace(geometry, recorded=everywhere))
        green = replace(
            whole, time=TimeAxis(found.green.shape[2], line.time.interval), traces=found.green
        )
        same_axes = geometry.complete and green.time == line.time
        like = scan if same_axes else None
        write_line(
            folder / "green.sgy", green, comm, "mpiseis epsi: G", like, pairs=pairs, text=own
        )
        if not geometry.complete:
            filled = replace(whole, traces=line.store.mapped(np.add, line.traces, found.fill))
            write_line(
                folder / "filled.sgy",
                filled,
                comm,
                "mpiseis epsi: the data with their gaps filled",
                pairs=pairs,
                text=own,
            )
        on_root(lambda: write_wavelet(folder / "epsi-wavelet.txt", found.wavelet), comm)

    stored = cubes | {"green": found.green} | ({} if geometry.complete else {"fill": found.fill})
    datasets: Datasets = {
        **{name: Distributed(cube, line.store, geometry) for name, cube in stored.items()},
        **survey_axes(geometry, line.time),
        "wavelet/time": found.wavelet.time,
        "wavelet/samples": found.wavelet.samples,
        "history": found.history,
    }
    before = Excerpt.of(line, comm)
    after = Excerpt.of(replace(line, traces=found.primaries), comm, before.offset)
    facts = {
        "method": "robust" if job.epsi.robust else job.epsi.method,
        "stopped": found.stopped,
        **convergence_facts(found.history),
    }
    session.finish(
        datasets,
        facts,
        copies,
        primaries_sections(before, after, found.wavelet, found.band, found.history),
    )

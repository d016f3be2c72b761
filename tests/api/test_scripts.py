"""What a script needs around the methods: files, warnings, and results that print briefly."""

import pickle
import warnings
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
import segyio
from mpi4py import MPI

from mpiseis import api
from tests import lines
from tests.command import in_this_process, samples
from tests.lines import error, gaussian
from tests.recorder import Recorder

PART = (21, 56)
BRIEF = api.ImageSettings(iterations=4, frequencies=2)


class Pickling(api.Monitor):
    """Keeps the last state of each step as bytes, as a file would, and notes the stages run."""

    def __init__(self, states):
        self.states, self.stages = states, set()

    def step(self, stage, done, total, residual=None):
        self.stages.add(stage)

    def enter(self, step):
        self.entered = step

    def keep(self, state):
        self.states[self.entered] = pickle.dumps(state)

    def restore(self):
        return pickle.loads(self.states[self.entered]) if self.entered in self.states else None


@pytest.fixture(scope="module")
def processed(towed_job):
    shots = api.read(towed_job.with_name("line.sgy"), shots=PART)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always", api.ResultWarning)
        found = api.run(shots, image=BRIEF, monitor=Pickling(states := {}))
    return shots, found, shown, states


def test_a_script_writes_the_primaries_that_the_command_does(processed, towed_job, tmp_path):
    (job := tmp_path / "job.toml").write_text(f'data.path = "{towed_job.parent}/line.sgy"')
    in_this_process(job, tmp_path, "run.until=primaries", f"data.shots={list(PART)}")
    api.write(tmp_path / "ours.sgy", processed[1].primaries)
    paths = tmp_path / "ours.sgy", tmp_path / "primaries.sgy"
    assert error(*map(samples, paths)) < 1e-3
    ours, theirs = (segyio.open(path, ignore_geometry=True) for path in paths)
    with ours, theirs:
        assert dict(ours.header[-1]) == dict(theirs.header[-1])


def test_warnings_reach_python_at_the_scripts_own_line_and_the_result_keeps_them(processed):
    _, found, shown, _ = processed
    ours = [each for each in shown if each.category is api.ResultWarning]
    assert ours and {each.filename for each in ours} == {__file__}
    assert {str(each.message) for each in ours} <= set(found.warnings)


def test_results_and_their_parts_print_in_a_few_lines(processed):
    shots, found, *_ = processed
    made = lines.born()
    epsi = api.epsi(made.line, api.EpsiSettings(iterations=3))
    for result in shots, found, made, epsi:
        parts = (getattr(result, each.name) for each in fields(result) if each.repr)
        for thing in result, *filter(is_dataclass, parts):
            assert len(repr(thing)) < 1000, type(thing)
    assert found.verdict.grade in str(found)


def without_fill(comm, **options):
    made = lines.born()
    line = lines.share(lines.with_near_gap(made.line, 40), comm)
    return api.BornModelling(line, made.background, comm=comm, **options)


def test_a_monitor_that_takes_warnings_still_gets_them_in_place_of_python():
    with warnings.catch_warnings():
        warnings.simplefilter("error", api.ResultWarning)
        found = without_fill(lines.ALONE, monitor=(said := Recorder()))
    assert said.warnings and tuple(said.warnings) == found.warnings


@pytest.mark.mpi(min_size=2)
def test_a_warning_is_shown_once_but_raised_on_all_ranks():
    world = MPI.COMM_WORLD
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always", api.ResultWarning)
        assert without_fill(world).warnings
    assert bool(shown) == (world.rank == 0)
    with warnings.catch_warnings(), pytest.raises(api.ResultWarning):
        warnings.simplefilter("error", api.ResultWarning)
        without_fill(world)


def round_trip(folder, comm):
    source = 1000 + 25.0 * np.arange(5)
    receivers, traces = source[:, None] - 400 + 12.5 * np.arange(20), gaussian(0, (5, 20, 64))
    depths = {"source_depth_m": 6.5, "receiver_depth_m": 9.25}
    shots = api.shots_of(traces, source, receivers, 0.002, 0.1, comm=comm, **depths)
    api.write(folder / "shots.sgy", shots, comm=comm)
    back = api.read(folder / "shots.sgy", comm=comm)
    assert np.array_equal(back.whole(comm), traces.reshape(-1, 64)) and back.time == shots.time
    for one, other in zip(back.own, shots.own, strict=True):
        assert np.allclose(one.receiver_x, other.receiver_x) and one.source_x == other.source_x
        assert one.source_depth == 6.5 and np.allclose(one.receiver_depth, 9.25)
    line = lines.share(lines.with_near_gap(lines.born().line, 40, 250), comm)
    api.write(folder / "line.sgy", line.banded(), comm=comm)
    assert np.array_equal(api.read_line(folder / "line.sgy", comm=comm).cube(), line.traces)


def test_shots_and_lines_come_back_as_they_were_written(tmp_path):
    round_trip(tmp_path, lines.ALONE)


@pytest.mark.mpi(min_size=2)
def test_from_several_ranks_too(tmp_path):
    round_trip(MPI.COMM_WORLD.bcast(tmp_path), MPI.COMM_WORLD)


def test_a_wrong_path_or_key_is_refused_and_the_input_is_never_replaced(towed_job, tmp_path):
    shots = api.read(path := towed_job.with_name("line.sgy"), shots=PART)
    for call, complaint in [
        (lambda: api.read(tmp_path / "absent.sgy"), "no file"),
        (lambda: api.read(path, shot=3), "shot: "),
        (lambda: api.write(path, shots), "another file"),
        (lambda: api.write(tmp_path / "absent/new.sgy", shots), "folder that exists"),
        (lambda: api.write(tmp_path / "new.sgy", np.ones(3)), "Give `Shots`"),
        (lambda: api.run(shots, upgoing_filter=lambda line: line.traces[0]), "line's shape"),
    ]:
        with pytest.raises(api.InputError, match=complaint):
            call()


@pytest.mark.filterwarnings("ignore::mpiseis.api.ResultWarning")
def test_pickled_states_spare_a_second_run_all_its_work(processed):
    shots, found, _, states = processed
    again = api.run(shots, image=BRIEF, monitor=(monitor := Pickling(states)))
    assert not monitor.stages - {"Predicting the data"}
    assert np.array_equal(again.primaries.whole(), found.primaries.whole())
    assert error(again.image.image, found.image.image) < 1e-6
    assert again.findings == found.findings

from mpiseis.preprocess.pipeline import Preparation

from mpiseis import api
from mpiseis.common import Monitor
from mpiseis.pipeline import fingerprints, states
from mpiseis.preprocess.editing import edit
from mpiseis.source.fit import FitConstraints
from tests import lines
from tests.lines import ALONE


class Watched:
    """Settings that remember which of their keys were read."""

    def __init__(self, **keys):
        self.settings, self.read = api.PrepareSettings(**keys), set()

    def __getattr__(self, key):
        self.read.add(key)
        return getattr(self.settings, key)


def shots(traces=None):
    whole, source_x, receiver_x = lines.on_channels(lines.towed().line)
    whole = whole if traces is None else traces(whole.copy())
    return api.shots_of(whole, source_x, receiver_x, 0.008, source_depth_m=6, receiver_depth_m=10)


def test_editing_and_the_fit_read_no_key_that_their_fingerprints_lack():
    edited = edit(shots(), watched := Watched(), ALONE, Monitor())
    assert watched.read == set(fingerprints.EDITING)
    preparation = Preparation(edited, watched, ALONE, Monitor(), FitConstraints())
    watched.read = {"source_depth_m", "receiver_depth_m"}  # by which the shots were placed
    assert preparation.fitted(Monitor())
    assert watched.read == set(fingerprints.FITTING)


def test_edited_shots_come_back_from_their_state_with_or_without_stored_traces():
    def spoiled(traces):
        traces[:, 3] = 1e-7 * traces.max() * lines.gaussian(0, traces[:, 3].shape)
        traces[:, 7] *= -1
        return traces

    for given, keys, changed in (shots(), {"edit": False}, False), (shots(spoiled), {}, True):
        edited = edit(given, api.PrepareSettings(bad_channels=[12], **keys), ALONE, Monitor())
        back = states.edited_from(state := states.of_edited(edited, given, ALONE), given, ALONE)
        assert ("traces" in state.distributed) == bool(len(back.silent)) == changed
        assert back.notes == edited.notes and back.usable.count < back.shots.count
        for ours, theirs in zip(back.usable, edited.usable.own, strict=True):
            assert (ours.traces == theirs.traces).all() and (ours.channels == theirs.channels).all()

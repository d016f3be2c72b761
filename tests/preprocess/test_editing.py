from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy import signal
from scipy.ndimage import uniform_filter1d

from mpiseis import api
from mpiseis.preprocess.editing import edit
from mpiseis.preprocess.firing import firing
from mpiseis.preprocess.mending import automatic_gain, clipping
from tests import lines
from tests.lines import ALONE, error
from tests.preprocess.fields import record
from tests.recorder import Recorder

SHOTS, OFFSETS = 25.0 * np.arange(16), 100 + 12.5 * np.arange(40)


@cache
def clean():
    """Over a dipping seabed, so that no two shots are alike."""
    return np.array([record(x, x + OFFSETS, dip=0.05).traces for x in SHOTS])


def noise(shape, band, seed=0):
    white = np.random.default_rng(seed).standard_normal((*shape, 256))
    made = signal.sosfilt(signal.butter(3, band, "band", fs=125, output="sos"), white)[..., 128:]
    return clean().std() * made / made.std()


def edited(traces, comm=ALONE, **keys):
    shots = api.shots_of(traces, SHOTS, SHOTS[:, None] + OFFSETS, 0.008, comm=comm)
    found = edit(shots, api.PrepareSettings(**keys), comm, monitor := Recorder()).applied(
        shots, comm
    )
    return (
        api.array_of(found.usable, traces.shape, comm),
        " ".join(monitor.notes + monitor.warnings),
        found,
    )


def blemished():
    traces = clean().copy()
    traces[:, 9] *= 0.4
    traces[:, 20:22] *= -1
    traces[:, 30] += 3 * noise((16,), (2, 50))
    traces[:, 14] = 0
    traces[11] *= 0.7
    for shot, first in (3, 5), (4, 24), (12, 33):
        traces[shot, first : first + 4] += 5 * noise((4,), (1, 7), shot)
    traces[(1, 8, 15), (0, 17, 39), (100, 3, 127)] = 10 * clean().max()
    return traces


@pytest.mark.parametrize("level", [0, 0.3])
def test_a_sound_line_is_not_edited_however_noisy(level):
    traces = (clean() + level * noise((16, 40), (2, 50))).astype("f4")
    found, said, _ = edited(traces)
    assert np.array_equal(found, traces) and not said


@pytest.mark.parametrize("made", [lines.long, lines.born])
def test_modelled_lines_are_not_edited(made):
    line, monitor = made().line, Recorder()
    shots = api.shots_of(
        line.traces, line.geometry.source_x, line.geometry.receiver_x, 0.008, comm=ALONE
    )
    found = edit(shots, api.PrepareSettings(), ALONE, monitor).applied(shots, ALONE).usable
    assert np.array_equal(api.array_of(found, line.traces.shape, ALONE), line.traces)
    assert not monitor.notes


def test_each_fault_is_found_listed_and_mended_or_masked():
    found, said, _ = edited(blemished())
    for text in (
        "3 spikes",
        "12 traces with swell",
        "channel 31 was masked",
        "channels 21, 22 were reversed",
        "channel 10 was rescaled",
        "shot 12 was balanced",
        "channel 15 is dead",
    ):
        assert text in said
    kept = np.delete(np.arange(40), [14, 30])
    assert not found[:, 30].any()
    assert max(map(error, found[:, kept], clean()[:, kept])) < 0.1


def test_uneven_shots_are_evened_out_and_can_be_restored():
    strengths = np.random.default_rng(1).uniform(0.7, 1.3, 16).astype("f4")
    traces = clean() * strengths[:, None, None]
    found, _, result = edited(traces)
    assert error(found, clean() * strengths.mean()) < error(traces, clean() * strengths.mean()) / 2
    assert error(api.array_of(result.as_fired(result.shots), traces.shape, ALONE), traces) < 1e-6


def later(traces, seconds):
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(256, 0.008) * np.reshape(seconds, (-1, 1, 1)))
    return np.fft.irfft(np.fft.rfft(traces, 256) * turn)[..., :128].astype("f4")


def test_uneven_delays_and_channels_are_evened_out_for_the_work_and_come_back_in_results():
    rng = np.random.default_rng(1)
    traces = later(clean(), rng.normal(0, 0.003, 16)) * np.exp(rng.normal(0, 0.15, (40, 1)))
    found, _, result = edited(traces)
    assert error(found, clean()) < 0.5 * error(traces, clean())
    assert error(api.array_of(result.as_fired(result.shots), traces.shape, ALONE), traces) < 0.01


def test_a_cable_that_surges_is_not_taken_for_uneven_firing():
    places = SHOTS[:, None] + OFFSETS + np.random.default_rng(0).uniform(-2, 2, (16, 1))
    traces = np.array([record(x, row).traces for x, row in zip(SHOTS, places, strict=True)])
    found = firing(api.shots_of(traces, SHOTS, places, 0.008, comm=ALONE), ALONE)
    assert not found.delays.any() and not found.signatures.any()


def test_a_misfire_is_not_scaled_up_and_a_late_shot_is_moved_or_left_out():
    traces = later(clean(), 0.016 * (np.arange(16) == 9) + 0.3 * (np.arange(16) == 12))
    traces[4] = 1e-3 * noise((40,), (2, 50))
    found, said, result = edited(traces)
    assert np.flatnonzero(~found.any(axis=(1, 2))).tolist() == [4, 12]
    assert "shot 5 was left unprocessed after a misfire" in said
    assert error(found[9], clean()[9]) < 0.1
    kept = api.array_of(result.as_fired(result.shots), traces.shape, ALONE)
    assert error(kept[[4, 12]], traces[[4, 12]]) < 0.01


def with_a_gun_lost():
    """From the twelfth shot on, the source is weaker and has a bubble."""
    traces = clean().copy()
    traces[11:] = 0.7 * (traces[11:] + 0.35 * later(traces[11:], 0.088))
    return traces


def test_a_change_of_signature_is_taken_out_for_the_work_and_comes_back_in_results():
    found, _, result = edited(traces := with_a_gun_lost())
    assert np.flatnonzero(result.signatures.any(axis=1)).tolist() == [11, 12, 13, 14, 15]
    assert np.array_equal(found[:11], traces[:11])
    assert error(found[11:], clean()[11:]) < 0.25 * error(traces[11:], clean()[11:])
    assert error(api.array_of(result.as_fired(result.shots), traces.shape, ALONE), traces) < 1e-3


def test_a_time_break_that_is_coded_as_data_is_left_out():
    traces = clean().copy()
    traces[:, 0] = 0
    traces[:, 0, 6:8] = 30 * traces.max(), -10 * traces.max()
    found = edited(traces)[0]
    assert not found[:, 0].any() and np.array_equal(found[:, 1:], traces[:, 1:])


def test_a_table_of_gain_is_undone():
    gain = np.minimum(10 ** (0.008 * np.arange(128) / 0.4), 100)
    found = edited((clean() * gain).astype("f4"), gain_db=[[0, 0], [0.8, 40]])[0]
    assert error(found, clean()) < 1e-5
    with pytest.raises(ValueError, match="increasing"):
        api.PrepareSettings(gain_db=[[1, 0], [0.5, 20]])


def test_an_agc_is_told_from_a_power_of_time():
    def found(traces):
        shots = api.shots_of(traces, SHOTS, SHOTS[:, None] + OFFSETS, 0.008, comm=ALONE)
        return automatic_gain(shots, ALONE)

    traces = clean() + 0.01 * noise((16, 40), (2, 50))
    assert found(traces / np.sqrt(uniform_filter1d(traces**2, 15))).kind == "agc"
    assert not any(found(traces * np.arange(128.0) ** power) for power in (0, 1, 2))


def test_the_user_can_name_faults_with_the_search_switched_off():
    named = {"bad_channels": (3,), "reversed_channels": (5,), "bad_shots": (2,)}
    found, expected = edited(blemished(), edit=False, **named)[0], blemished()
    expected[:, 2] = expected[1] = 0
    expected[:, 4] *= -1
    assert np.array_equal(found, expected)
    assert "bad_channels names 41, but" in edited(clean(), bad_channels=(41,))[1]


@pytest.mark.parametrize("hole", [(17, 18), (20, 21)])
def test_a_reversed_channel_beside_a_hole_does_not_turn_the_rest_of_the_cable(hole):
    expected = clean().copy()
    expected[:, hole] = 0
    traces = expected * np.where(np.arange(40) == 19, -1, 1)[:, None]
    assert np.array_equal(edited(traces)[0], expected)


@pytest.mark.mpi
@pytest.mark.parametrize("spoiled", [blemished, with_a_gun_lost])
def test_ranks_find_the_same_faults(spoiled):
    (together, said, _), (alone, same, _) = edited(spoiled(), MPI.COMM_WORLD), edited(spoiled())
    assert np.array_equal(together, alone) and said == same


@pytest.mark.parametrize(
    ("count", "peaks", "clipped"), [(1, 3, False), (1, 6, True), (len(SHOTS), 3, True)]
)
def test_three_equal_peaks_are_chance_and_more_are_clipping(count, peaks, clipped):
    traces = clean().copy()
    for trace in traces[:count, 0]:
        limit = np.sort(np.abs(trace))[-peaks]
        trace[:] = trace.clip(-limit, limit)
    shots = api.shots_of(traces, SHOTS, SHOTS[:, None] + OFFSETS, 0.008, comm=ALONE)
    assert bool(clipping(shots, ALONE)) == clipped

"""Picking and stacking, on reflections from exact ray tracing."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpiseis import api
from mpiseis.survey import CdpNumbers
from mpiseis.velocity.analysis import analyse_velocities
from mpiseis.velocity.background import VelocityInput
from mpiseis.velocity.stack import bins
from tests.lines import ALONE, error, gaussian
from tests.recorder import Recorder
from tests.velocity import layers
from tests.velocity.layers import RMS, SEA, TIME_TO_1000_M, TIMES


def analysed(primaries, picks=None, comm=ALONE, sea=SEA):
    shots = [layers.shots(traces, comm) for traces in (primaries, layers.multiples())]
    cdps, monitor = bins(None, shots[0], 25.0, comm), Recorder()
    period = 1 / layers.PEAK_HZ
    found = analyse_velocities(
        *shots, layers.WAVELET, sea, period, VelocityInput(None, picks), cdps, comm, monitor
    )
    return found, monitor


def test_the_primaries_are_picked_though_multiples_remain_as_strong_and_noise_too():
    noise = 0.5 * gaussian(0, (64, 48, 450))
    found, monitor = analysed(layers.primaries() + layers.multiples() / 3 + noise)
    field = found.rock.under(SEA.x)
    times = [np.interp(1000, depth, field.times) for depth in field.depth]
    assert times == pytest.approx(np.full(120, TIME_TO_1000_M), rel=0.012)
    assert "gentle structure" in monitor.notes[0] and not monitor.warnings


def test_a_hard_seabed_keeps_the_picks_off_what_is_left_of_its_multiples():
    """The rock of 2400 m/s has faint reflections, and ringing in the water was not predicted.

    Only the deep reflections have enough moveout to be told from that ringing.
    """
    times = TIMES[0] + np.array([0.3, 0.5, 0.7, 0.9])
    rms = np.sqrt((1500**2 * TIMES[0] + 2400**2 * (times - TIMES[0])) / times)
    faint = layers.gather(np.hypot(times[:, None], layers.OFFSETS / rms[:, None]))
    ringing = layers.gather(np.hypot(np.arange(0.5, 1.7, 0.1)[:, None], layers.OFFSETS / 1500))
    told, untold = (
        analysed(faint + ringing, sea=replace(SEA, rock=rock))[0]
        .rock.under(SEA.x)
        .rms(SEA.x[[70]], times)[0]
        for rock in (2600, 0)
    )
    assert told[2:] == pytest.approx(rms[2:], rel=0.03) and untold[-1] < 1700


def test_faint_deep_reflections_in_noise_are_picked_under_strong_shallow_ones():
    arrivals = np.hypot(TIMES[:, None], layers.OFFSETS / RMS[:, None])
    faint = 0.05 * (layers.gather(arrivals[3:]) + gaussian(0, (48, 450)))
    found = analysed(layers.gather(arrivals[:3]) + faint + 0.03 * layers.multiples())[0]
    assert found.rock.under(SEA.x).rms(SEA.x[[70]], TIMES)[0, -3:] == pytest.approx(
        RMS[-3:], rel=0.02
    )


def test_the_same_earth_is_picked_as_well_at_a_site_surveys_tenth_of_the_size():
    x = 130 + 2.5 * np.arange(64)
    shots = [
        api.shots_of(np.tile(a, (64, 1, 1)), x, x[:, None] + layers.OFFSETS / 10, 4e-4, comm=ALONE)
        for a in (layers.primaries(), layers.multiples())
    ]
    wavelet = replace(layers.WAVELET, time=layers.WAVELET.time / 10)
    sea, cdps = replace(SEA, x=SEA.x / 10, seabed=SEA.seabed / 10), bins(None, shots[0], 2.5, ALONE)
    found = analyse_velocities(
        *shots, wavelet, sea, 0.1 / layers.PEAK_HZ, VelocityInput(), cdps, ALONE, Recorder()
    )
    assert found.rock.under(x).rms(x[:1], TIMES / 10)[0] == pytest.approx(RMS, rel=0.015)


def test_gathers_with_no_hyperbolas_in_them_are_warned_of():
    assert "poor-picks" in analysed(gaussian(0, (64, 48, 450)))[1].kinds


def test_a_stack_has_each_reflection_at_its_vertical_time_and_amplitude():
    found, _ = analysed(layers.primaries(), [api.VelocityFunction(0, TIMES, RMS)])
    stacks = found.stacks
    assert stacks.numbers[0] == 1 and stacks.x[0] == 1300 - 1275 / 2 and found.picked is None
    assert stacks.fold.sum() == 64 * 48 and stacks.fold.max() == 24
    middle, times = len(stacks.x) // 2, stacks.time.times
    for time in TIMES:
        near = np.abs(times - time) < 0.03
        trace = stacks.primaries[middle, near]
        assert times[near][trace.argmax()] == pytest.approx(time, abs=0.004)
        assert trace.max() == pytest.approx(1, abs=0.15)
    assert np.abs(stacks.multiples[middle, times > 1]).max() < 3 / 2  # they do not line up


@pytest.mark.parametrize(("step", "kept"), [(12.5, True), (6.25, False), (1.0, False)])
def test_the_headers_cdps_number_the_stack_only_if_they_step_by_one(step, kept):
    found = bins(stated := CdpNumbers(0.0, step), layers.shots(layers.primaries()), 25.0, ALONE)
    assert found.step == 12.5 and (found == stated) == kept


@pytest.mark.mpi
def test_ranks_agree_on_picks_and_stacks():
    traces = layers.primaries() + 0.3 * gaussian(0, (64, 48, 450))
    together, alone = (analysed(traces, comm=comm)[0] for comm in (MPI.COMM_WORLD, ALONE))
    assert [list(f.velocity) for f in together.picked] == [list(f.velocity) for f in alone.picked]
    assert error(together.stacks.whole(MPI.COMM_WORLD).input, alone.stacks.input) < 1e-5

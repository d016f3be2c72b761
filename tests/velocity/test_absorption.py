import numpy as np
import pytest

from mpiseis import api
from mpiseis.signal import Spectrum
from mpiseis.survey import Sea
from mpiseis.velocity.absorption import TYPICAL_Q, UNKNOWN, Quality, chosen_loss, estimated_quality
from tests.lines import ALONE

X, SEABED_S, DELAY = 25.0 * np.arange(100), 0.3, 0.06


def estimated(q, noise=0.0, left_over=0.0):
    """From random beds that differ from shot to shot, each absorbed for its time in the rock.

    The multiples are not absorbed, and a share of them is left over in the primaries.
    """
    rng, hz = np.random.default_rng(0), np.fft.rfftfreq(2048, 0.004)
    below = np.arange(0, 2.6, 0.004)[:, None]

    def random_traces(q, first):
        echoes = np.exp(-2j * np.pi * hz * (below + SEABED_S + DELAY) - np.pi * hz * below / q)
        echoes *= (below >= first) / (below + SEABED_S)
        spectra = rng.standard_normal((len(X), len(below))) @ echoes
        return np.fft.irfft(spectra * hz**2 * np.exp(-((hz / 28) ** 2)))[:, None, :700]

    traces, bounced = random_traces(q, 0), random_traces(np.inf, SEABED_S) * bool(left_over)
    traces = traces + left_over * bounced
    traces = traces + noise * traces[..., 500:].std() * rng.standard_normal((len(X), 2, 700))
    primaries, multiples = (
        api.shots_of(each, X, X[:, None] - [20, 10], 0.004, comm=ALONE)
        for each in (traces, bounced + 1e-9 * traces)
    )
    spectrum = Spectrum.of_gathers(traces, primaries.time, ALONE)
    sea = Sea(1500.0, X, np.full(len(X), SEABED_S))
    return estimated_quality(primaries, multiples, sea, DELAY, spectrum, ALONE)


@pytest.mark.parametrize(("q", "noise"), [(50, 0), (120, 0), (120, 0.2), (250, 0)])
def test_the_spectra_give_the_q_that_made_them(q, noise):
    assert estimated(q, noise).q == pytest.approx(q, rel=0.15)


def test_what_is_left_of_the_multiples_does_not_hide_the_loss():
    assert estimated(120, left_over=0.2).q == pytest.approx(120, rel=0.15)


def test_rock_that_does_not_absorb_is_given_no_q():
    assert estimated(np.inf).q is None and "could not be measured" in str(estimated(np.inf))


@pytest.mark.parametrize(
    ("measured", "point_source", "q", "reddens"),
    [
        (Quality(0.02, 0.002), True, 50, True),
        (Quality(0.02, 0.002), False, 50, True),
        (Quality(0.02, 0.009), True, TYPICAL_Q, True),
        (UNKNOWN, True, TYPICAL_Q, True),
        (Quality(0.001, 0.002), True, TYPICAL_Q, False),
        (UNKNOWN, False, None, True),
    ],
)
def test_a_measured_q_counts_if_it_is_precise_and_field_data_otherwise_get_a_typical_one(
    measured, point_source, q, reddens
):
    loss = chosen_loss(measured, point_source)
    assert (loss.q, loss.reddens) == (q, reddens)

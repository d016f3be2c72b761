from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mpiseis.imaging.shared.schedule import Schedule
from mpiseis.imaging.shared.source import Source, Start
from mpiseis.solvers.space import HISTORY
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.solvers.wavelet_fit import Products
from mpiseis.survey import Wavelet
from tests.lines import error, gaussian

HZ, TRUE = np.arange(3.0, 45), Wavelet.ricker(16, 0.1, 0.008)
TRUE = replace(TRUE, samples=40 * TRUE.samples)


class Bilinear:
    """An earth of one number x, whose true value is 1."""

    fields = gaussian(0, (2, len(HZ), 200), "c8")
    data = TRUE.spectrum(HZ)[:, None] * fields[0] + fields[1]
    fixed = projected = None

    def predict(self, x):
        return x * self.fields

    def products(self, prediction):
        return Products.of(*prediction, self.data)

    def project_out(self, source):
        self.projected = source

    def fix_wavelet(self, prediction, wavelet):
        self.fixed = wavelet
        return wavelet[:, None] * prediction[0] + prediction[1]


def source(gain, trusted=False, short=True):
    """With a first wavelet this many times the true one."""
    first = replace(TRUE, samples=gain * TRUE.samples)
    setup = SimpleNamespace(
        scale=1.0, geometry=SimpleNamespace(shape=(1, 1)), spectrum=SimpleNamespace(dominant_hz=16)
    )
    return Source.of(Start(first, trusted, TRUE.time, short, None), HZ, setup)


def at(x, done):
    return Iterate(np.array([x], "f4"), history=np.zeros(done, HISTORY))


@pytest.mark.parametrize(
    ("updates", "estimate", "trusted", "first"),
    [(60, True, True, 40), (12, True, True, 8), (60, True, False, 0), (60, False, True, 60)],
)
def test_a_trusted_wavelet_is_held_until_the_image_has_settled(updates, estimate, trusted, first):
    schedule = Schedule(updates, estimate, trusted, multiples=True)
    fits = [schedule.fits(done) for done in range(updates)]
    assert fits == [False] * first + [True] * (updates - first)
    assert schedule.fitted_share == pytest.approx(np.mean(fits))


@pytest.mark.parametrize("done", [4, 50], ids=["early", "settled"])
@pytest.mark.parametrize("short", [True, False])
def test_a_weak_image_and_a_strong_wavelet_are_both_put_right(done, short):
    problem, schedule = Bilinear(), Schedule(60, True, False, multiples=True)
    solver, found, prediction = schedule.revise(problem, at(0.5, done), source(2, short=short))
    assert solver.x[0] == pytest.approx(1, abs=0.02)
    assert error(problem.fixed, TRUE.spectrum(HZ)) < 0.02
    assert error(found.wavelet.samples, TRUE.samples) < 0.03
    assert error(prediction, problem.data) < 0.02


def test_without_multiples_the_wavelet_takes_up_the_images_error():
    problem, schedule = Bilinear(), Schedule(60, True, False, multiples=False)
    solver, found, _ = schedule.revise(problem, at(0.5, 50), source(1))
    assert solver.x[0] == 0.5 and error(found.wavelet.samples, 2 * TRUE.samples) < 0.1


def test_a_trusted_wavelet_counts_as_much_as_the_evidence():
    problem, schedule = Bilinear(), Schedule(60, True, True, multiples=True)
    held, fitted = (schedule.revise(problem, at(1, n), source(2, True))[1] for n in (39, 40))
    assert error(held.wavelet.samples, 2 * TRUE.samples) == 0
    assert error(fitted.wavelet.samples, 1.5 * TRUE.samples) < 0.05


@pytest.mark.parametrize(("done", "x"), [(8, 0.5), (40, 1)])
def test_a_projected_wavelet_is_left_free_and_only_a_settled_image_is_rescaled(done, x):
    problem, schedule = Bilinear(), Schedule(60, True, False, multiples=True, projected=True)
    solver, _, prediction = schedule.revise(problem, at(0.5, done), source(2, short=False))
    assert problem.fixed is None and problem.projected is not None
    assert solver.x[0] == pytest.approx(x, abs=0.02)
    assert error(prediction, x * problem.fields) < 0.02

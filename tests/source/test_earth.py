from dataclasses import replace

import numpy as np
import pytest

from mpiseis.kernels import delay, root
from mpiseis.source import earth as module
from mpiseis.source.earth import Earth, layer_derivatives, layer_reflectivity, reflection
from tests.lines import error, gaussian

OMEGA = np.full(40, 2 * np.pi * 30 - 0.5j, "c8")
K = (OMEGA.real / 1500 * np.linspace(0, 0.95, 40)).astype("f4")


def test_a_bare_seabed_reflects_as_the_boundary_conditions_of_a_fluid_on_a_solid_say(monkeypatch):
    monkeypatch.setattr(module, "Q", 1e9)
    earth = Earth.plain(0.2, 2300, 0.01, 1)
    vp, vs, density = earth.velocity[0], earth.shear, earth.impedance[0] / earth.velocity[0]
    true = []
    for omega, k in zip(OMEGA.astype(complex), K.astype(float), strict=True):
        kz, p, s = (-1j * np.sqrt(k**2 - (omega / v) ** 2) for v in (1500, vp, vs))
        mu, g = density * vs**2, s**2 - k**2
        # Of the reflected, P and S potentials: displacement, normal stress and shear stress.
        rows = [[kz, p, k], [-(omega**2), mu * g, 2 * mu * k * s], [0, 2 * k * p, -g]]
        true.append(np.linalg.solve(rows, [kz, omega**2, 0])[0])
    kz = (-1j * np.sqrt(K**2 - (OMEGA / 1500) ** 2)).astype("c8")
    assert error(reflection(earth, OMEGA, K, kz, 0 * OMEGA), true) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_layers_derivatives_are_those_of_finite_differences(seed):
    earth, k = Earth(0.2, 0.01, gaussian(seed, 4 + 2 * 12, "f8")), K / 2
    step = 0.01 * gaussian(seed + 10, len(earth.unknowns), "f8")
    more, less = (
        layer_reflectivity(replace(earth, unknowns=earth.unknowns + sign * step), OMEGA, k)
        for sign in (1, -1)
    )
    derivatives = layer_derivatives(earth, OMEGA, k)[1]
    assert error(step @ derivatives, (more - less) / 2) < 0.01


def test_the_layers_reflectivity_is_that_of_propagator_matrices(monkeypatch):
    monkeypatch.setattr(module, "Q", 1e9)
    earth, omega, k = Earth(0.2, 0.01, 2 * gaussian(5, 4 + 2 * 30, "f8")), *np.tile([OMEGA, K], 2)
    omega, k = omega.astype(complex), k.real.astype(float)
    kz = -1j * np.sqrt(k**2 - (omega / earth.velocity[:, None]) ** 2)
    admittance = kz * (earth.velocity / earth.impedance)[:, None]
    pressure, motion = np.ones(len(k)), admittance[-1]
    for n in reversed(range(30)):
        phase = kz[n] * earth.velocity[n] * earth.layer_s / 2
        pressure, motion = (
            pressure * np.cos(phase) + 1j * motion / admittance[n] * np.sin(phase),
            motion * np.cos(phase) + 1j * pressure * admittance[n] * np.sin(phase),
        )
    true = (pressure - motion / admittance[0]) / (pressure + motion / admittance[0])
    assert error(layer_reflectivity(earth, omega.astype("c8"), k), true) < 1e-4


def test_the_compiled_root_and_delay_are_numpys():
    z = gaussian(0, 1001, "c8") * np.float32(4) + np.linspace(-300, 300, 1001, dtype="f4")
    exact = z.astype(complex)
    np.testing.assert_allclose(delay(z), np.exp(-1j * exact), rtol=2e-6)
    below = z.real - 1j * np.abs(z.imag)
    np.testing.assert_allclose(root(below), np.sqrt(below.astype(complex)), rtol=2e-6)
    assert delay(np.array([-1e4j])) == 0

"""One rank's wave-equation machinery: a mesh for each spacing, and factors kept within a budget."""

from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from mpiseis.helmholtz.born import Points, Wave, Workspace
from mpiseis.helmholtz.mesh import Mesh, mesh_grid
from mpiseis.helmholtz.solver import Solver, factor_bytes
from mpiseis.imaging.shared.scene import Scene
from mpiseis.imaging.shared.weights import DAMPING
from mpiseis.survey import Array
from mpiseis.transforms.sinc import Transfer


def damped_frequencies(scene: Scene) -> Array:
    """All the band's frequencies, in Hz, with a negative imaginary part."""
    return scene.frequencies(scene.time.duration) - 1j * DAMPING / (2 * np.pi * scene.time.duration)


def mesh_nodes(scene: Scene, hz: Array) -> Array:
    """The unknowns of each frequency's Helmholtz system, which its costs follow."""
    grids = (mesh_grid(scene.medium.grid, scene.ladder.spacing(f)) for f in hz.real)
    return np.array([grid.nz * grid.nx for grid in grids])


@dataclass(frozen=True, eq=False)
class Level:
    """A mesh with the survey placed on it, and the transfer of images to it."""

    mesh: Mesh
    transfer: Transfer
    shots: Points
    areal: Points
    receivers: Points


class Engine:
    """Wave operators for the band's frequencies, by index. Nothing here is collective."""

    def __init__(self, scene: Scene, cache_bytes: float) -> None:
        self._scene, self.hz = scene, damped_frequencies(scene)
        self.nodes = mesh_nodes(scene, self.hz)
        self.solver, self.work = Solver(scene.ladder.settings), Workspace()
        self._bytes, self._cache_bytes = (
            factor_bytes(self.nodes, scene.ladder.settings),
            cache_bytes,
        )
        self._levels: dict[float, Level] = {}
        self._waves: OrderedDict[int, Wave] = OrderedDict()

    def level(self, frequency: int) -> Level:
        scene = self._scene
        spacing = scene.ladder.spacing(self.hz[frequency].real)
        if spacing not in self._levels:
            mesh = Mesh.covering(scene.medium, spacing)
            self._levels[spacing] = Level(
                mesh,
                scene.ladder.transfer(scene.grid, mesh.grid),
                Points.dipoles(mesh, scene.geometry.source_x),
                Points.dipoles(mesh, scene.geometry.receiver_x),
                Points.monopoles(mesh, scene.geometry.receiver_x),
            )
        return self._levels[spacing]

    def waves(self, frequencies: list[int]) -> list[Wave]:
        """The factorized operators. Others make room for them, those used longest ago first."""
        for frequency in frequencies:
            if frequency in self._waves:
                self._waves.move_to_end(frequency)
        for frequency in frequencies:
            if frequency not in self._waves:
                self._make_room(frequency, frequencies)
                omega = 2 * np.pi * self.hz[frequency]
                self._waves[frequency] = Wave(self.level(frequency).mesh, omega, self.solver)
        return [self._waves[frequency] for frequency in frequencies]

    def _make_room(self, newcomer: int, needed: list[int]) -> None:
        for old in [frequency for frequency in self._waves if frequency not in needed]:
            if self._bytes[[*self._waves, newcomer]].sum() > self._cache_bytes:
                del self._waves[old]

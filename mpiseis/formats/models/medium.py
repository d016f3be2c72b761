"""Velocity and density models: their axes, units and grid, inferred where the values allow it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpiseis.common import Array, InputError, Monitor, caution
from mpiseis.formats.models.arrays import StoredArray, read_array
from mpiseis.formats.settings import ModelSettings
from mpiseis.signal.seabed import check_surface
from mpiseis.survey import FOOT, SEA_WATER, Grid, Medium
from mpiseis.survey.grids import EDGE_ROUNDING, LOWEST_Q

TO_SI = {"m/s": 1.0, "km/s": 1000.0, "ft/s": FOOT, "kg/m3": 1.0, "g/cm3": 1000.0}
# From air to the upper mantle, and from less than oil to more than any ore.
POSSIBLE = {"velocity": (300.0, 9000.0, "m/s"), "density": (500.0, 8000.0, "kg/m3")}
SEA_DENSITY = 950.0, 1100.0  # kg/m³
LARGEST_IN_KILO_UNITS = 25.0  # above any km/s or g/cm³, and below any m/s or kg/m³
# What else a file of velocities may hold, and the velocity in m/s from each value of it.
SLOWNESSES: dict[str, Callable[[float], float]] = {
    "slowness in s/m": lambda value: 1 / value,
    "slowness in s/km": lambda value: 1e3 / value,
    "slowness in µs/m": lambda value: 1e6 / value,
    "slowness in µs/ft": lambda value: 1e6 * FOOT / value,
    "squared slowness in s²/m²": lambda value: value**-0.5,
    "squared slowness in s²/km²": lambda value: 1e3 * value**-0.5,
}
CLEARLY_FLATTER = 4.0  # how much less the sea surface must vary than the model's side


def read_medium(settings: ModelSettings, monitor: Monitor) -> Medium:
    """The model as float32 (nz, nx) arrays in SI units. Each rank reads all of it."""
    if settings.velocity is None:
        raise InputError(
            "No velocity is given. Set model.velocity to a model file, or model.picks."
        )
    stored = read_array(settings.velocity, "velocity", settings)
    if stored.finding:
        monitor.report(stored.finding)
    velocity, axes = _in_si(stored, settings.velocity, "velocity", settings, monitor)
    grid = _grid(stored, axes, velocity.shape, settings, monitor)
    rows = _rows_wanted(grid, settings)
    check_surface(Medium(grid, velocity), monitor)
    settings = settings.model_copy(update={"shape": grid.shape})
    density = None
    if path := settings.density:
        stored = _read_on_grid(path, "density", settings)
        density = _in_si(stored, path, "density", settings, monitor)[0][:rows]
    q = _read_q(settings.q, axes, settings)[:rows] if isinstance(settings.q, Path) else settings.q
    return Medium(replace(grid, nz=rows), velocity[:rows], density, q)


def _read_on_grid(path: Path, quantity: str, settings: ModelSettings) -> StoredArray:
    """Read the density or Q, which must be on the velocity's grid of `settings.shape`."""
    stored = read_array(path, quantity, settings)
    if sorted(stored.values.shape) != sorted(settings.shape or ()):
        raise InputError(
            f"The {quantity} {path} has shape {stored.values.shape}, but the velocity has "
            f"{settings.shape}. Put both on one grid."
        )
    return stored


def _finite(stored: StoredArray, path: Path, quantity: str) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(stored.values, np.float32)
    if not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise InputError(f"{path}: the {quantity} at index {index} is not finite. Fill it in.")
    return values


def _read_q(path: Path, axes: str, settings: ModelSettings) -> Array:
    """Read a grid of Q. A square one has the velocity's `axes`. Zero stands for no attenuation."""
    q = _finite(_read_on_grid(path, "q", settings), path, "Q")
    if q.shape != settings.shape or (q.shape == q.T.shape and axes == "xz"):
        q = q.T
    q = np.where(q == 0, np.inf, q)
    if q.min() < LOWEST_Q:
        raise InputError(
            f"{path} has a Q of {q.min():g}, but Q must be at least {LOWEST_Q:g}. Give the quality "
            "factor itself, not its inverse, and 0 for no attenuation."
        )
    return q


def _rows_wanted(grid: Grid, settings: ModelSettings) -> int:
    top, bottom = settings.depths_m or (0, np.inf)
    rows = int(np.searchsorted(grid.z, bottom + EDGE_ROUNDING * grid.dz, "right"))
    if settings.depths_m and (rows < 2 or top >= grid.z[-1]):
        raise InputError(
            f"model.depths_m is {top:g} to {bottom:g}, but the model's rows lie {grid.dz:g} m "
            f"apart down to {grid.z[-1]:g} m. Give depths within it, in metres."
        )
    return rows


def _in_si(
    stored: StoredArray, path: Path, quantity: str, settings: ModelSettings, monitor: Monitor
) -> tuple[Array, str]:
    """The values as (nz, nx) in SI units, and the order in which they were stored."""
    values = _finite(stored, path, quantity)
    if quantity == "velocity":
        _check_is_velocity(values, path)
    unit = getattr(settings, f"{quantity}_unit") or _unit(values, path, quantity)
    lowest, highest, si_unit = POSSIBLE[quantity]
    low, high = float(values.min()) * TO_SI[unit], float(values.max()) * TO_SI[unit]
    if low < lowest or high > highest:
        raise InputError(
            f"{path}: read in {unit}, the {quantity} runs from {low:g} to {high:g} {si_unit}, "
            f"which is impossible: it must lie within {lowest:g} to {highest:g}. Correct the "
            f"values, or set model.{quantity}_unit."
        )
    axes = _axes(values, stored.axes, path, settings, quantity)
    values = np.ascontiguousarray(values if axes == "zx" else values.T) * np.float32(TO_SI[unit])
    _check_way_up(values, path, quantity)
    if settings.shape and values.shape != settings.shape:
        raise InputError(
            f"{path} has (nz, nx) = {values.shape}, but model.shape says {settings.shape}. Correct "
            "or remove model.shape, or set model.axes."
        )
    monitor.note(
        f"{path.name}: {stored.kind}, stored as ({axes[0]}, {axes[1]}) in {unit}; nz = "
        f"{values.shape[0]}, nx = {values.shape[1]}; {quantity} {low:.0f} to {high:.0f} {si_unit}"
    )
    return values, axes


def _is_water(velocity: float) -> bool:
    return SEA_WATER[0] <= velocity <= SEA_WATER[1]


def _check_is_velocity(values: Array, path: Path) -> None:
    """Refuse a slowness, which is recognised by the water having its greatest value."""
    least, greatest = float(values.min()), float(values.max())
    for slowness, velocity_of in SLOWNESSES.items():
        if least > 0 and _is_water(velocity_of(greatest)):
            raise InputError(
                f"{path} looks like {slowness}: its greatest value, {greatest:g}, is that of "
                "water. Give model.velocity as a velocity."
            )


def _check_way_up(values: Array, path: Path, quantity: str) -> None:
    low, high = SEA_WATER if quantity == "velocity" else SEA_DENSITY
    top, bottom = (float(np.median(row)) for row in values[[0, -1]])
    if top > high and low <= bottom <= high:
        raise InputError(
            f"{path} is upside down: its last row has the {quantity} of water, and its first row, "
            f"which must be the sea surface, has {top:.0f} {POSSIBLE[quantity][2]}. Flip it."
        )


def _unit(values: Array, path: Path, quantity: str) -> str:
    small = values.max() < LARGEST_IN_KILO_UNITS
    if quantity == "density":
        return "g/cm3" if small else "kg/m3"
    slowest = float(values.min())
    if small or slowest * FOOT < 0.75 * SEA_WATER[0]:
        return "km/s" if small else "m/s"
    if _is_water(slowest * FOOT):
        return "ft/s"
    raise InputError(
        f"{path}: the lowest velocity, {slowest:g}, is that of water in neither m/s nor ft/s. "
        'If the values are right, set model.velocity_unit to "m/s" or "ft/s".'
    )


def _axes(values: Array, usual: str, path: Path, settings: ModelSettings, quantity: str) -> str:
    """Which axis is depth: the sea surface is the first row or column, whichever hardly varies."""
    shape = settings.shape
    by_shape = shape is not None and shape[0] != shape[1] and sorted(shape) == sorted(values.shape)
    if settings.axes and not (by_shape and quantity == "density"):
        return settings.axes
    if by_shape:
        return "zx" if values.shape == shape else "xz"
    row, column = float(values[0].std(dtype=float)), float(values[:, 0].std(dtype=float))
    if max(row, column) <= 1e-6 * values[0, 0]:
        return usual
    if max(row, column) > CLEARLY_FLATTER * min(row, column):
        return "zx" if row < column else "xz"
    raise InputError(
        f"{path} has shape {values.shape}, and neither its first row nor its first column looks "
        'like the sea surface. Set model.axes to "zx" if depth is the first axis, or to "xz".'
    )


def _grid(
    stored: StoredArray,
    axes: str,
    shape: tuple[int, ...],
    settings: ModelSettings,
    monitor: Monitor,
) -> Grid:
    z, x = axes.index("z"), axes.index("x")
    stated = (stored.spacing[z], stored.spacing[x]) if stored.spacing else None
    given = settings.spacing_m
    spacing = (given, given) if isinstance(given, int | float) else given or stated
    if spacing is None:
        raise InputError(
            f"{settings.velocity} does not state its grid spacing. "
            "Set model.spacing_m to a number or to [dz, dx]."
        )
    if stated and given is None:
        monitor.note(f"The model file gives dz = {stated[0]:g} m and dx = {stated[1]:g} m.")
    elif stated and not np.allclose(stated, spacing, rtol=1e-4):
        text = f"model.spacing_m overrides the file's dz = {stated[0]:g} m and dx = {stated[1]:g} m"
        monitor.report(caution("spacing-overridden", text))
    x0 = settings.origin_x_m
    if stated and stored.origin[x] and "origin_x_m" not in settings.model_fields_set:
        x0 = stored.origin[x]
        monitor.note(f"The model file puts its first column at x = {x0:g} m.")
    if stated and abs(stored.origin[z]) > EDGE_ROUNDING * stated[0]:
        raise InputError(
            f"{settings.velocity} starts at z = {stored.origin[z]:g} m, but a model's first row "
            "must be the sea surface. Pad or cut it to z = 0, or correct the origin that it states."
        )
    return Grid(shape[0], shape[1], spacing[0], spacing[1], x0)

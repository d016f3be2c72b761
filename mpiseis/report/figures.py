"""Matplotlib figures of sections, gathers, wavelets and convergence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mpiseis.survey import Array, Grid, TimeAxis, Wavelet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = tuple[str, Array, TimeAxis, Array]  # title, positions, time, (position, time) traces

WIDTH_INCHES = 10
CLIP = 0.98  # the quantile of magnitudes that saturates the grey scale
SECTION_CLIP = 0.92  # the same for images, in which the seabed would outshine all else


def _panels(
    rows: int, columns: int, height: float, right: float = 0.2, **shared: Any
) -> tuple[Figure, list[Any]]:
    """Margins are fixed, in inches: having Matplotlib find them doubles the time to draw."""
    from matplotlib.figure import Figure  # slow to load, and not needed until the end

    figure = Figure((WIDTH_INCHES, height), dpi=100)
    margins = {
        "left": 0.09,
        "right": 1 - right / WIDTH_INCHES,
        "bottom": 0.55 / height,
        "top": 1 - 0.35 / height,
    }
    gaps = {"wspace": 0.06 if shared else 0.25, "hspace": 0.4 * rows / height}
    return figure, list(
        np.ravel(figure.subplots(rows, columns, gridspec_kw=margins | gaps, **shared))
    )


def _limit(values: Array, clip: float = CLIP) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, clip)) if sizes.size else 1.0


def sections(
    panels: Mapping[str, Array],
    grid: Grid,
    unit: str,
    signed: bool = True,
    columns: int = 1,
    same_scale: bool = True,
) -> Figure:
    """Depth sections: signed ones in grey about zero, the others in colour."""
    rows = -(-len(panels) // columns)
    aspect = float(np.clip(grid.nz * grid.dz / (grid.nx * grid.dx), 0.3, 0.6))
    height = rows * (8 * aspect / columns + 0.35) + 0.55
    figure, axes = _panels(rows, columns, height, 1.15, sharex=True, sharey=True)
    extent = (
        grid.x[0] - grid.dx / 2,
        grid.x[-1] + grid.dx / 2,
        grid.z[-1] + grid.dz / 2,
        -grid.dz / 2,
    )
    first = next(iter(panels.values()))
    for number, (ax, (title, values)) in enumerate(zip(axes, panels.items(), strict=False)):
        basis = first if same_scale else values
        high = _limit(basis, SECTION_CLIP) if signed else basis.max()
        low = -high if signed else basis.min()
        shown = ax.imshow(
            values,
            "gray" if signed else "viridis",
            vmin=low,
            vmax=high,
            extent=extent,
            aspect="auto",
        )
        ax.set(
            title=title,
            xlabel="x, m" * (number >= len(panels) - columns),
            ylabel="depth, m" * (number % columns == 0),
        )
    if same_scale:
        bar = figure.add_axes((0.9, 0.55 / height, 0.015, 1 - 0.9 / height))
        figure.colorbar(shown, bar, label=unit)
    return figure


def errors(x: Array, depth: Array, shares: Array, sure: Array) -> Figure:
    """(x, depth) `shares` in per cent, in colours that fade where they are not `sure`."""
    figure, (ax,) = _panels(1, 1, 4, 1.15)
    shown = ax.pcolormesh(
        x, depth, 100 * shares.T, cmap="RdBu_r", vmin=-10, vmax=10, shading="nearest",
        alpha=np.clip(3 * sure.T, 0, 1),
    )  # fmt: skip
    ax.set(xlabel="x, m", ylabel="depth, m", ylim=(depth[-1], 0), facecolor="0.75")
    figure.colorbar(shown, figure.add_axes((0.9, 0.14, 0.015, 0.77)), label="too fast, %")
    return figure


def gathers(
    panels: Sequence[Panel],
    label: str = "receiver x, m",
    scale_of: int | None = 0,
    down: str = "time, s",
    clip: float = CLIP,
) -> Figure:
    """Panels side by side, on the scale of one of them, or with None each on its own."""
    figure, axes = _panels(1, len(panels), 5, sharey=True)
    for ax, (title, x, time, traces) in zip(axes, panels, strict=True):
        limit = _limit(traces if scale_of is None else panels[scale_of][3], clip)
        ax.locator_params("x", nbins=12 // len(panels))
        ax.pcolormesh(
            x, time.times, traces.T, cmap="gray", vmin=-limit, vmax=limit, shading="nearest"
        )
        ax.set_title(title, fontsize=11 if len(panels) < 4 else 9, wrap=True)
        ax.set_xlabel(label)
    axes[0].set(ylabel=down, ylim=panels[0][2].times[[-1, 0]])
    return figure


def semblance(panels: Mapping[str, Array], velocities: Array, times: Array, used: Array) -> Figure:
    """(velocity, time) panels from 0 to 1, under the velocity that was `used` at each time."""
    figure, axes = _panels(1, len(panels), 5, sharey=True)
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        ax.pcolormesh(velocities, times, values.T, cmap="Blues", vmin=0, vmax=1, shading="nearest")
        ax.plot(used, times, color="C1", linewidth=1)
        fastest = min(1.4 * used.max(), velocities[-1])
        ax.set(title=title, xlabel="RMS velocity, m/s", xlim=(velocities[0], fastest))
    axes[0].set(ylabel="time, s", ylim=(times[-1], 0))
    return figure


def wavelets(curves: Mapping[str, Wavelet], highest_hz: float) -> Figure:
    """Wavelets and their amplitude spectra, unnormalised."""
    figure, (in_time, in_frequency) = _panels(1, 2, 3.2)
    hz = np.linspace(0, 1.2 * highest_hz, 200)
    for name, wavelet in curves.items():
        fine = np.linspace(wavelet.time[0], wavelet.time[-1], 400)
        smooth = np.sinc((fine[:, None] - wavelet.time) / wavelet.interval) @ wavelet.samples
        in_time.plot(fine, smooth, label=name)
        in_frequency.plot(hz, np.abs(wavelet.spectrum(hz)))
    in_time.set(xlabel="time, s", ylabel="q(t)")
    in_time.ticklabel_format(axis="y", scilimits=(-3, 4))
    in_time.legend(frameon=False, fontsize=9)
    in_frequency.set(xlabel="frequency, Hz", ylabel="amplitude", ylim=(0, None))
    return figure


def convergence(history: Array) -> Figure:
    """The residual by iteration, and against ‖x‖₁: the path beside the Pareto curve."""
    figure, axes = _panels(1, 2, 3.2, sharey=True)
    ends = np.diff(history["subproblem"], append=-1) != 0
    along = {
        "iteration": np.arange(1, len(history) + 1),
        "ℓ1 norm of the unknowns": history["norm1"],
    }
    for ax, (label, x) in zip(axes, along.items(), strict=True):
        ax.plot(x, history["residual"], linewidth=1)
        ax.plot(x[ends], history["residual"][ends], "o", markersize=3, color="C0")
        ax.set(xlabel=label, xlim=(0, None), ylim=(0, None))
    axes[0].set_ylabel("relative residual")
    return figure


def curves(lines: Mapping[str, tuple[Array, Array]], x_label: str, y_label: str) -> Figure:
    figure, (ax,) = _panels(1, 1, 3.6)
    for name, (x, y) in lines.items():
        ax.plot(x, y, ".-", label=name)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.legend(frameon=False)
    return figure


def along_line(x: Array, curves: Mapping[str, Array], flags: Array) -> Figure:
    """A panel for each curve, with the stretches whose flag is 1 in orange, and 2 in red."""
    figure, axes = _panels(len(curves), 1, 0.9 + 1.1 * len(curves), sharex=True)
    half = np.ptp(x) / max(len(x) - 1, 1) / 2 or 50.0
    for ax, (label, values) in zip(axes, curves.items(), strict=True):
        for middle, flag in zip(x[flags > 0], flags[flags > 0], strict=True):
            colour = ("orange", "red")[flag - 1]
            ax.axvspan(middle - half, middle + half, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, values, ".-", linewidth=1)
        ax.set_ylabel(label)
        ax.update_datalim([(x[0], 0)])
        ax.autoscale_view()
    axes[0].invert_yaxis()
    axes[-1].set_xlabel("x, m")
    return figure

"""Matplotlib figures of velocities, gathers, wavelets and convergence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mpiseis.common import Array
from mpiseis.survey import Medium, TimeAxis, Wavelet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Gather = tuple[str, Array, TimeAxis, Array]  # title, positions, time, (position, time) traces

WIDTH_INCHES = 10
MOST_COLUMNS = 400  # or up to twice as many: a panel has about so many pixels
CLIP = 0.98  # the quantile of magnitudes that saturates the grey scale
WATER = "water, m"  # the label of a depth, which grows downwards
GRADE_COLOURS = {"doubtful": "orange", "failed": "red"}


def thinned(count: int) -> slice:
    """Evenly spread columns, as many as a still picture can show."""
    return slice(None, None, max(count // MOST_COLUMNS, 1))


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
    axes = figure.subplots(rows, columns, gridspec_kw=margins | gaps, **shared)
    return figure, list(np.ravel(axes))


def _edges(middles: Array) -> Array:
    """Of the cells around some increasing positions."""
    first, last = np.diff(middles)[[0, -1]] if np.ptp(middles) else (1.0, 1.0)
    return np.r_[middles[0] - first / 2, (middles[1:] + middles[:-1]) / 2, middles[-1] + last / 2]


def _colour_bar(figure: Figure, colours: Any, label: str) -> None:
    """In the right margin of a figure of one panel."""
    box = figure.axes[0].get_position()
    figure.colorbar(colours, figure.add_axes((0.9, box.y0, 0.015, box.height)), label=label)


def velocity(medium: Medium) -> Figure:
    grid = medium.grid
    aspect = float(np.clip(grid.nz * grid.dz / (grid.nx * grid.dx), 0.3, 0.6))
    figure, (ax,) = _panels(1, 1, 8 * aspect + 0.9, right=1.15)
    across = grid.x[0] - grid.dx / 2, grid.x[-1] + grid.dx / 2
    down = grid.z[-1] + grid.dz / 2, -grid.dz / 2
    shown = medium.velocity[:, thinned(grid.nx)]
    colours = ax.imshow(shown, "viridis", extent=(*across, *down), aspect="auto")
    ax.set(xlabel="x, m", ylabel="depth, m")
    _colour_bar(figure, colours, "m/s")
    return figure


def velocity_errors(x: Array, depth: Array, errors: Array, confidence: Array) -> Figure:
    """Relative (x, depth) `errors`, in colours that fade where the `confidence` is low."""
    figure, (ax,) = _panels(1, 1, 4, right=1.15)
    x, errors, confidence = (each[thinned(len(x))] for each in (x, errors, confidence))
    alpha = np.clip(3 * confidence.T, 0, 1)
    colours = ax.pcolormesh(x, depth, 100 * errors.T, cmap="RdBu_r", vmin=-10, vmax=10, alpha=alpha)
    ax.set(xlabel="x, m", ylabel="depth, m", ylim=(depth[-1], 0), facecolor="0.75")
    _colour_bar(figure, colours, "too fast, %")
    return figure


def gathers(
    panels: Sequence[Gather],
    label: str = "receiver x, m",
    scale_of: int | None = 0,
    down: str = "time, s",
    clip: float = CLIP,
) -> Figure:
    """Panels side by side, on the scale of one of them, or with None each on its own."""
    figure, axes = _panels(1, len(panels), 5, sharey=True)
    for ax, (title, x, time, traces) in zip(axes, panels, strict=True):
        basis = traces if scale_of is None else panels[scale_of][3]
        limit = np.quantile(np.abs(basis[basis != 0]), clip) if basis.any() else 1.0
        ax.locator_params("x", nbins=12 // len(panels))
        ax.pcolorfast(_edges(x), _edges(time.times), traces.T, cmap="gray", vmin=-limit, vmax=limit)
        ax.set_title(title, fontsize=11 if len(panels) < 4 else 9, wrap=True)
        ax.set_xlabel(label)
    axes[0].set(ylabel=down, ylim=panels[0][2].times[[-1, 0]])
    return figure


def semblance(panels: Mapping[str, Array], velocities: Array, times: Array, used: Array) -> Figure:
    """(velocity, time) panels from 0 to 1, under the velocity that was `used` at each time."""
    figure, axes = _panels(1, len(panels), 5, sharey=True)
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        ax.pcolorfast(_edges(velocities), _edges(times), values.T, cmap="Blues", vmin=0, vmax=1)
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


def along_line(x: Array, curves: Mapping[str, Array], grades: Sequence[str] = ()) -> Figure:
    """A panel for each curve, shaded around each `x` whose grade is not good."""
    figure, axes = _panels(len(curves), 1, 0.9 + 1.1 * len(curves), sharex=True)
    half = np.ptp(x) / max(len(x) - 1, 1) / 2 or 50.0
    edges = [x[0] - half, *(x[1:] + x[:-1]) / 2, x[-1] + half]
    for ax, (label, values) in zip(axes, curves.items(), strict=True):
        for span, grade in zip(pairwise(edges), grades, strict=False):
            if colour := GRADE_COLOURS.get(grade):
                ax.axvspan(*span, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, values, ".-", linewidth=1)
        ax.set_ylabel(label)
        ax.update_datalim([(x[0], 0)])
        ax.autoscale_view()
        ax.yaxis.set_inverted(label == WATER)
    axes[-1].set_xlabel("x, m")
    return figure

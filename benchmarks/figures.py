"""Matplotlib figures of gathers, wavelets and curves, for the published experiments."""

import numpy as np
from matplotlib.figure import Figure

CLIP = 0.98  # the quantile of magnitudes that saturates the grey scale


def gathers(panels):
    """(title, receiver x, time, traces) side by side, on the scale of the first."""
    figure = Figure((10, 5), layout="constrained")
    first = panels[0][3]
    limit = np.quantile(np.abs(first[first != 0]), CLIP)
    axes = figure.subplots(1, len(panels), sharey=True)
    for ax, (title, x, time, traces) in zip(axes, panels, strict=True):
        extent = x[0], x[-1], time.times[-1], time.times[0]
        ax.imshow(traces.T, "gray", vmin=-limit, vmax=limit, extent=extent, aspect="auto")
        ax.set_title(title, fontsize=9, wrap=True)
        ax.set_xlabel("receiver x, m")
    axes[0].set_ylabel("time, s")
    return figure


def wavelets(curves, highest_hz):
    """Wavelets and their amplitude spectra, unnormalised."""
    figure = Figure((10, 3.2), layout="constrained")
    in_time, in_frequency = figure.subplots(1, 2)
    hz = np.linspace(0, 1.2 * highest_hz, 200)
    for name, wavelet in curves.items():
        fine = np.linspace(wavelet.time[0], wavelet.time[-1], 400)
        smooth = np.sinc((fine[:, None] - wavelet.time) / wavelet.interval) @ wavelet.samples
        in_time.plot(fine, smooth, label=name)
        in_frequency.plot(hz, np.abs(wavelet.spectrum(hz)))
    in_time.set(xlabel="time, s", ylabel="q(t)")
    in_time.legend(frameon=False, fontsize=9)
    in_frequency.set(xlabel="frequency, Hz", ylabel="amplitude", ylim=(0, None))
    return figure


def curves(lines, x_label, y_label):
    figure = Figure((10, 3.6), layout="constrained")
    ax = figure.subplots()
    for name, (x, y) in lines.items():
        ax.plot(x, y, ".-", label=name)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.legend(frameon=False)
    return figure

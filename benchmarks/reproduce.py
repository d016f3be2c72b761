"""The published experiments, on the jobs in jobs/published. Figures go to out/reproduce.

Usage: mpiexec -n 2 python -m benchmarks.reproduce [NAME]...
"""

import sys
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks import figures
from benchmarks.trial import WORLD, Trial
from mpiseis import api, process
from mpiseis.demultiple import robust
from mpiseis.imaging.shared.schedule import Schedule

AS_PUBLISHED = {
    "start": "impulse",
    "wavelet_update": "iteration",
    "short_wavelet": False,
    "density": False,
}


def shifted(wavelet, seconds):
    return replace(wavelet, time=wavelet.time + seconds)


def wavelets(trial):
    true = trial.made.wavelet
    trial.rtm("RTM, true wavelet")
    trial.image("inversion, true wavelet", true)
    trial.image("inversion, wavelet 0.035 s early", shifted(true, -0.035))
    trial.image("inversion, wavelet estimated from an impulse", **AS_PUBLISHED)
    trial.image("inversion, wavelet estimated from the seabed", start="seabed")
    return trial.images(own_scales=True)


def scale(trial):
    trial.image("as published", **AS_PUBLISHED)
    with mock.patch.object(Schedule, "rescales", lambda *_: False):
        trial.image("as published, never rescaled", **AS_PUBLISHED)
    trial.image("our defaults")
    trial.image(
        "primaries alone", line=trial.without_surface().line, multiples=False, **AS_PUBLISHED
    )
    shown = {name: result.wavelet for name, result in trial.results.items()}
    return figures.wavelets({"true": trial.made.wavelet, **shown}, 35)


def convergence(trial):
    counts, lines = np.array([4, 12, 24, 40, 60]), {}
    cases = {
        "true wavelet": {"wavelet": trial.made.wavelet, "density": False},
        "estimated as published": AS_PUBLISHED,
        "estimated, our defaults": {},
    }
    for name, case in cases.items():
        found = [
            trial.image(f"{name}, {n} iterations", iterations=int(n), **case)["image_ncc"]
            for n in counts
        ]
        lines[name] = counts, np.array(found)
    harder = Trial("convergence", density=True, delay_s=0.1)
    band = 3.858024, 33.950618  # where this line's signal is within 26 dB of its peak
    harder.image("true wavelet", harder.made.wavelet, band_hz=band, density=False)
    for seed in range(3):
        harder.image(f"as published, seed {seed}", band_hz=band, seed=seed, **AS_PUBLISHED)
    harder.image("our defaults", band_hz=band)
    return figures.curves(lines, "iterations", "correlation with the true image")


def first_guess(trial):
    true = trial.made.wavelet
    rotated = replace(true, samples=np.fft.irfft(1j * np.fft.rfft(true.samples), len(true.samples)))
    trial.image("exact guess", true, estimate=True)
    trial.image("0.04 s late", shifted(true, 0.04), estimate=True)
    trial.image("90°, 0.02 s early", shifted(rotated, -0.02), estimate=True)
    return figures.wavelets(
        {"true": true, **{name: r.wavelet for name, r in trial.results.items()}}, 35
    )


def redraws(trial):
    trial.rtm("RTM")
    for redraw in ("none", "sources", "frequencies", "both"):
        trial.image(f"redraw = {redraw}", trial.made.wavelet, redraw=redraw)
    return trial.images()


def robust_epsi(trial):
    cases = {
        "original": {"method": "original"},
        "robust": {},
        "robust, curvelet-wavelet": {"transform": "curvelet-wavelet"},
    }
    return trial.gathers({name: trial.epsi(name, **case).direct for name, case in cases.items()})


def weak_events(trial):
    cases = {"spikes": "none", "curvelet-wavelet": "curvelet-wavelet"}
    windows = 0, 0.6, 1.0, 1.4, 1.8
    return trial.gathers(
        {name: trial.epsi(name, 0, windows, transform=how).direct for name, how in cases.items()}
    )


def gaps(trial):
    shown = {}
    for gap in (45, 225):
        trial.epsi(f"{gap} m, ignored", gap, gaps="none")
        for how in ("radon", "reconstruct", "gauss-newton", "relinearize"):
            shown[how] = trial.epsi(f"{gap} m, {how}", gap, gaps=how).direct
        trial.epsi(f"{gap} m, relinearize with 1 term", gap, terms=1)
        with mock.patch.multiple(robust, gap_gain=lambda *_: 1.0, FIRST_GAP_GAIN=1.0):
            for how in ("gauss-newton", "relinearize"):
                trial.epsi(f"{gap} m, {how} with α = 1", gap, gaps=how)
    return trial.gathers(shown)


def time_domain(trial):
    made = trial.made
    for name, multiples in {
        "without the areal source": False,
        "with the areal source": True,
    }.items():
        settings = trial.job.lsrtm.model_copy(update={"multiples": multiples})
        trial.score(name, api.lsrtm(made.line, made.background, settings, wavelet=made.wavelet))
    return trial.images()


EXPERIMENTS = {
    "wavelets": wavelets,
    "scale": scale,
    "convergence": convergence,
    "first-guess": first_guess,
    "redraws": redraws,
    "robust-epsi": robust_epsi,
    "weak-events": weak_events,
    "gaps": gaps,
    "time-domain": time_domain,
}

if __name__ == "__main__":
    process.keep_freed_memory()
    chosen = sys.argv[1:] or EXPERIMENTS
    if unknown := set(chosen) - set(EXPERIMENTS):
        if WORLD.rank == 0:
            sys.exit(
                f"No experiment is called {', '.join(unknown)}. "
                f"Choose from {', '.join(EXPERIMENTS)}."
            )
        sys.exit()
    for name in chosen:
        trial = Trial(name)
        trial.save(EXPERIMENTS[name](trial))

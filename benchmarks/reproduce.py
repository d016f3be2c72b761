"""The published experiments, on the jobs in jobs/published. Figures go to out/reproduce.

Usage: mpiexec -n 2 python -m benchmarks.reproduce [NAME]...
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.trial import Trial
from mpiseis import api
from mpiseis.common import runtime
from mpiseis.report import figures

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
    migrated = api.rtm(
        trial.made.line, trial.made.background, api.RtmSettings(multiples=False), wavelet=true
    )
    trial.score("RTM, true wavelet", migrated)
    trial.image("inversion, true wavelet", true)
    trial.image("inversion, wavelet 0.035 s early", shifted(true, -0.035))
    trial.image("inversion, wavelet estimated from an impulse", **AS_PUBLISHED)
    trial.image("inversion, wavelet estimated from the seabed", start="seabed")
    return trial.images(own_scales=True)


def scale(trial):
    trial.image("as published", **AS_PUBLISHED)
    trial.image("from an impulse", start="impulse")
    trial.image("our defaults")
    trial.image(
        "primaries alone", line=trial.without_surface().line, multiples=False, **AS_PUBLISHED
    )
    shown = {name: result.wavelet for name, result in trial.results.items()}
    return figures.wavelets({"true": trial.made.wavelet, **shown}, 35)


def convergence(trial):
    counts, lines = np.array([4, 12, 24, 40, 60]), {}
    cases = {
        "true wavelet": {"wavelet": trial.made.wavelet},
        "estimated, our defaults": {},
        "estimated as published": AS_PUBLISHED,
    }
    for name, case in cases.items():
        found = [
            trial.image(f"{name}, {n} iterations", iterations=int(n), **case)["image_ncc"]
            for n in counts
        ]
        lines[name] = counts, np.array(found)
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
    trial.score("RTM", api.rtm(trial.made.line, trial.made.background, wavelet=trial.made.wavelet))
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


def gaps(trial):
    shown = {}
    for gap in (45, 225):
        for how in ("none", "reconstruct", "gauss-newton", "relinearize"):
            shown[how] = trial.epsi(f"{gap} m, {how}", gap, gaps=how).direct
        trial.epsi(f"{gap} m, relinearize with 1 term", gap, terms=1)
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


if __name__ == "__main__":
    runtime.keep_freed_memory()
    for experiment in (
        wavelets,
        scale,
        convergence,
        first_guess,
        redraws,
        robust_epsi,
        gaps,
        time_domain,
    ):
        name = experiment.__name__.replace("_", "-")
        if name in sys.argv[1:] or len(sys.argv) == 1:
            trial = Trial(name)
            trial.save(experiment(trial))

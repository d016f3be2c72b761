"""Every method of `epsi` on the Marmousi line, complete and with gaps; and the series' error."""

import h5py
import numpy as np
from numpy.linalg import norm

from benchmarks.data import DATA, at_hand
from benchmarks.own_lines import fixed_spread_with_primaries
from benchmarks.reference import score_spread
from benchmarks.running import OUT, heading, row, run
from benchmarks.towed import job_for

GAPS = (0, 45, 100, 225)
PLAIN = ["epsi.complete=false", "epsi.denoise=false", "epsi.local_match=false"]
METHODS = {  # with the gaps for which each differs from the first
    "Robust EPSI (default)": ([], GAPS),
    "the same, not completed, denoised or matched": (PLAIN, GAPS[::2]),
    "Robust EPSI, relinearized": (["epsi.gaps=relinearize"], GAPS[1:]),
    "Robust EPSI, Gauss-Newton": (["epsi.gaps=gauss-newton"], GAPS[1:]),
    "Robust EPSI, reconstruction": (["epsi.gaps=reconstruct"], GAPS[1:]),
    "Robust EPSI, gap ignored": (["epsi.gaps=none"], GAPS[1:]),
    "Robust EPSI, curvelet-wavelet": (["epsi.transform=curvelet-wavelet"], GAPS),
    "original EPSI": (["epsi.method=original"], GAPS),
    "SRME": (["epsi.method=srme"], GAPS),
}


def cell(overrides: list[str], gap: int) -> str:
    folder = OUT / ("complete" if overrides == PLAIN and not gap else "last")
    done = run("epsi", job, f"data.min_offset_m={gap}", *overrides, folder=folder)
    found = score_spread.score(line, done.folder / "result.h5", gap)
    return f"{found['primaries_db']:.1f} dB, {found['wavelet_gain']:.2f}, {done.seconds:.0f} s"


def series_errors(gap: int) -> list[str]:
    """Of the multiples on recorded traces, with G and q from the complete line, by terms kept.

    That run is the plain one, whose multiples are those of the G that it stores.
    """
    with h5py.File(OUT / "complete/result.h5") as file:
        x, direct, multiples = (
            file["receiver_x"][()],
            file["direct_primaries"][()],
            file["multiples"][()],
        )
        green, data = file["green"][()] * (x[1] - x[0]) * 0.008, file["primaries"][()] + multiples
    green, direct, data = (
        np.fft.rfft(a, 512).astype("c8").transpose(2, 0, 1) for a in (green, direct, data)
    )
    missing = np.abs(x - x[:, None]) < gap
    predicted = -(data * ~missing) @ green
    term, errors = direct + predicted, []
    for _ in range(4):
        traces = np.fft.irfft(predicted, axis=0)[: multiples.shape[2]].transpose(1, 2, 0)
        errors.append(f"{norm((traces - multiples)[~missing]) / norm(multiples[~missing]):.1%}")
        term = -(term * missing) @ green
        predicted += term
    return errors


if at_hand(["marmousi-line"]):
    line = DATA / "marmousi-line"
else:
    print("A spread of the same size from `mpiseis model` stands in.\n")
    line = fixed_spread_with_primaries()
job = job_for(line, line / "upgoing.sgy")
print("Each cell is primaries_db, wavelet_gain and the wall time.\n")
heading("method", "complete", *(f"{gap} m gap" for gap in GAPS[1:]))
for name, (overrides, gaps) in METHODS.items():
    row(name, *(cell(overrides, gap) if gap in gaps else "" for gap in GAPS))
print()
heading("gap", "no terms", "1 term", "2 terms", "3 terms")
for gap in GAPS[1:]:
    row(f"{gap} m", *series_errors(gap))

"""EPSI's operator, forward plus adjoint, against PyLops' MDC on the same band and padding."""

import warnings
from functools import partial

import numpy as np
from mpi4py import MPI

from benchmarks.running import heading, row
from benchmarks.timing import fastest
from mpiseis import api, process
from mpiseis.common import Store
from mpiseis.demultiple.series import Banded
from mpiseis.signal.fourier import BandTransform, padded_length

STATIONS, TIME, BAND = 128, api.TimeAxis(256, 0.008), (0.0, 43.0)


def main() -> None:
    from pylops.waveeqprocessing import MDC  # after MPI has started, which its import would prevent

    process.keep_freed_memory()
    fourier, length = (
        BandTransform((STATIONS, STATIONS), TIME, BAND, MPI.COMM_SELF, Store()),
        padded_length(TIME.samples),
    )
    data, green = np.random.default_rng(0).standard_normal(
        (2, STATIONS, STATIONS, TIME.samples), "f4"
    )
    kernel = fourier.to_frequency(data)
    banded = Banded(api.Geometry.fixed_spread(np.arange(STATIONS)).spread())

    def forward(traces: np.ndarray, adjoint: str | None = None) -> np.ndarray:
        matrices = fourier.to_frequency(traces)
        for left, right in zip(kernel, matrices, strict=True):
            right[...] = banded.product(left, right, adjoint)
        return fourier.to_time(matrices)

    def both() -> np.ndarray:
        return forward(forward(green), "left")

    theirs = np.concatenate([np.zeros_like(kernel[:1]), kernel])  # PyLops starts at 0 Hz
    padded = np.pad(green.transpose(2, 0, 1), ((0, length - TIME.samples), (0, 0), (0, 0))).ravel()
    make = partial(MDC, theirs, length, STATIONS, twosided=False, fftengine="scipy", prescaled=True)
    with warnings.catch_warnings(action="ignore"):
        peers = {
            f"PyLops MDC, usematmul={choice}": make(usematmul=choice) for choice in (True, False)
        }
        peers["PyLops MDC, its default FFT"] = make(usematmul=True, fftengine="numpy")
    for peer in peers.values():
        same = (
            (peer @ padded).reshape(length, STATIONS, STATIONS)[: TIME.samples].transpose(1, 2, 0)
        )
        assert np.linalg.norm(same - forward(green)) < 1e-4 * np.linalg.norm(same)

    rivals = {
        name: lambda peer=peer: peer.rmatvec(peer.matvec(padded)) for name, peer in peers.items()
    }
    seconds = fastest(rivals | {"mpiseis": both}, 12)
    heading("operator", "forward plus adjoint, s")
    for item in seconds.items():
        row(*item)
    print(
        f"\n{min(seconds[name] for name in peers) / seconds['mpiseis']:.1f}× as fast "
        "as the best peer."
    )


if __name__ == "__main__":
    main()

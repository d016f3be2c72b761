"""A SEG-Y file as segyio, ObsPy and segysak read it, each with the least that it must be told."""

from typing import NamedTuple

import numpy as np
import obspy
import segyio
import xarray

# The header words that tell a file's traces apart, by its sorting code.
KEYS = {4: {"cdp": 21}, 2: {"cdp": 21, "angle": 37}, 5: {"shot": 9, "channel": 13}}


class Opened(NamedTuple):
    text: str
    binary: dict
    words: dict
    axis: np.ndarray
    traces: np.ndarray

    def scaled(self, byte, scalar_byte):
        scalar = self.words[scalar_byte].astype(float)
        return self.words[byte] * np.maximum(np.abs(scalar), 1) ** np.sign(scalar)


def opened(path, keys=None):
    """What all three find. They must agree on the samples, their axis and their place."""
    with segyio.open(path, ignore_geometry=True) as file:
        binary = {int(byte): value for byte, value in file.bin.items()}
        words = {int(byte): file.attributes(int(byte))[:] for byte in segyio.TraceField.enums()}
        axis, traces = file.samples, file.trace.raw[:]

    stream = obspy.read(path)
    assert np.array_equal([trace.data for trace in stream], traces)
    assert np.isclose(1000 * stream[0].stats.delta, axis[1] - axis[0])
    assert stream.stats.textual_file_header_encoding == "EBCDIC"
    text = stream.stats.textual_file_header.decode("ascii")

    keys = keys or KEYS[binary[3229]]
    with xarray.open_dataset(path, engine="sgy_engine", dim_byte_fields=keys) as dataset:
        places = {name: xarray.DataArray(words[byte]) for name, byte in keys.items()}
        assert np.array_equal(dataset.data.load().sel(places), traces)
        assert np.allclose(dataset.samples, axis)
    return Opened(text, binary, words, axis, traces)

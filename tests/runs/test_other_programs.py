"""Every kind of SEG-Y output in segyio, ObsPy and segysak, from a survey with awkward headers.

It is in feet, lies askew on the map, counts its CDPs down, and has a scalar in every place.
"""

import struct
from functools import cache

import numpy as np
import pytest
import segyio

from mpiseis.common import Monitor
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.settings import ModelSettings
from mpiseis.survey import FOOT
from tests.command import in_this_process, stored
from tests.formats.readers import opened
from tests.lines import error

ORIGIN, HEADING = 880_000 + 2_990_000j, np.exp(2j)  # the first shot, in metres, and the way on
LINE, REEL, NEGATIVE, POSITIVE = 1047, 12, 1, 2  # the last two are codes of polarity
JOB = """
data.path = "line.sgy"
epsi.iterations = 2
image = { iterations = 1, frequencies = 2, sources = 2 }
model = { refine = false, spacing_m = 7.5 }
output.zero_phase = true
"""

ON_INPUT_TRACES = {
    "run/primaries": NEGATIVE,
    "run/multiples": NEGATIVE,
    "run/primaries-zero-phase": POSITIVE,
}
ON_STATIONS = {
    "prepare/upgoing": NEGATIVE,
    "epsi/primaries": NEGATIVE,
    "epsi/multiples": NEGATIVE,
    "epsi/direct-primaries": NEGATIVE,
    "epsi/filled": NEGATIVE,
    "epsi/primaries-zero-phase": POSITIVE,
    "epsi/green": 0,
}
REFLECTIVITIES = (
    *("stack-zero-phase", "reflectivity-time", "reflectivity-depth", "migration-time"),
    *("angles-near", "angles-middle", "angles-far", "intercept", "gradient"),
    *("gathers", "gathers-time"),
)
PROPERTIES = (
    *("image", "image-velocity", "image-density", "image-time", "image-depth"),
    *("impedance-time", "velocity-rms", "velocity-interval"),
)
ON_CDPS = {
    **{f"run/stack-{name}": NEGATIVE for name in ("input", "primaries", "multiples")},
    **{f"run/{name}": POSITIVE for name in REFLECTIVITIES},
    **{f"run/{name}": 0 for name in PROPERTIES},
    "rtm/rtm": 0,
}
POLARITIES = ON_INPUT_TRACES | ON_STATIONS | ON_CDPS


def cdp_at(x):
    return 3000 - x / 10


def shotpoint_at(x):
    return 101 + x / 20


def write_survey(modelled, path):
    given = opened(modelled)
    rows = (given.words[9] > 28) & (given.words[9] <= 56) & (given.words[29] == 1)
    source, receiver = (given.scaled(byte, 71)[rows] for byte in (73, 81))
    source, receiver = source - source[0], receiver - source[0]
    words = {
        9: given.words[9][rows],
        13: (source - receiver) / 20,
        17: shotpoint_at(source),
        21: cdp_at((source + receiver) / 2),
        29: 1,
        37: (receiver - source) / FOOT,
        **{41: -1000 / FOOT, 49: 600 / FOOT, 53: 250, 69: -100},
        **{99: 45, 101: 67, 113: 1234, 215: -10},  # statics and a mute, in tenths of a millisecond
        **{71: -10, 89: 1, 115: len(given.axis), 117: given.binary[3217]},
    }
    for byte, x in (73, source), (81, receiver):
        feet = (ORIGIN + HEADING * x) / FOOT
        words |= {byte: 10 * feet.real, byte + 4: 10 * feet.imag}
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.ext_headers = 5, given.axis, rows.sum(), 1
    columns = np.round(np.broadcast_arrays(*words.values())).astype(int)
    with segyio.create(path, spec) as file:
        file.trace = given.traces[rows]
        file.header = [dict(zip(words, row, strict=True)) for row in columns.T.tolist()]
        file.bin.update({3205: LINE, 3209: REEL, 3255: 2, 3257: NEGATIVE, 3501: 1})
    cards = (f"C{n:2} STEP {n} [AT 28°N]".ljust(80) for n in range(1, 41))
    stanza = "((SEG: Location Data ver 1.0))".ljust(80) + "Grid unit = foot"
    content = bytearray(path.read_bytes())
    struct.pack_into("3200s", content, 0, "".join(cards).encode("latin-1"))
    struct.pack_into("3200s", content, 3600, stanza.ljust(3200).encode("cp037"))
    path.write_bytes(content)


@pytest.fixture(scope="module")
def folder(towed_job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    write_survey(towed_job.with_name("line.sgy"), folder / "line.sgy")
    (job := folder / "job.toml").write_text(JOB)
    in_this_process(job, folder / "run")
    in_this_process(job, folder / "prepare", command="prepare")
    upgoing = f"data.path={folder}/prepare/upgoing.sgy"
    in_this_process(job, folder / "epsi", upgoing, command="epsi")
    model = f"model.velocity={folder}/run/result.h5", f"wavelet.path={folder}/run/result.h5"
    in_this_process(job, folder / "rtm", upgoing, *model, "rtm.band_hz=[8,10]", command="rtm")
    return folder


@pytest.fixture(scope="module")
def output(folder):
    return cache(lambda name: opened(folder / f"{name}.sgy"))


def test_every_file_opens_in_all_three_with_the_surveys_line_text_and_its_own_polarity(
    folder, output
):
    names = {f"{path.parent.name}/{path.stem}" for path in folder.glob("*/*.sgy")}
    assert names == POLARITIES.keys()
    for name, polarity in POLARITIES.items():
        binary, text = output(name).binary, output(name).text
        assert (binary[3205], binary[3257], binary[3505]) == (LINE, polarity, 0), name
        in_feet = name in ON_INPUT_TRACES
        assert binary[3255] == (2 if in_feet else 1) and ("= foot" in text) == in_feet, name
        assert "STEP 1 (AT 28oN)" in text, name


def test_shots_have_every_word_of_the_inputs_trace_headers_and_its_reel(folder, output):
    with segyio.open(folder / "line.sgy", ignore_geometry=True) as given:
        for name in ON_INPUT_TRACES:
            for byte, values in output(name).words.items():
                assert np.array_equal(values, given.attributes(byte)[:]), (name, byte)
            assert output(name).binary[3209] == REEL


def test_sections_and_gathers_have_the_map_position_and_the_shotpoint_of_each_cdp(output):
    for name in ON_CDPS:
        file = output(name)
        place = (file.scaled(181, 71) + 1j * file.scaled(185, 71) - ORIGIN) / HEADING
        assert np.abs(place.imag).max() < 0.1, name
        slack = 0.51 if "gathers" in name else 0.02  # gathers lie between the CDPs
        assert file.words[21] == pytest.approx(cdp_at(place.real), abs=slack), name
        assert file.scaled(197, 201) == pytest.approx(shotpoint_at(place.real), abs=0.02), name
        assert "gathers" in name or set(np.diff(file.words[21])) == {1}, name


def test_segyio_takes_a_section_for_one_inline_with_no_options(folder, output):
    for name in ON_CDPS:
        with segyio.open(folder / f"{name}.sgy") as file:
            assert list(file.ilines) == [LINE]
            assert set(file.xlines) == set(output(name).words[21])


def test_shots_on_stations_have_the_surveys_cdps_and_shotpoints(folder, output):
    # x is the distance along the line, and starts at a place of its own.
    x, numbers = (stored(folder / "run", f"stacks/{name}")[0] for name in ("x", "numbers"))
    start = 10 * (3000 - numbers) - x
    for name in ON_STATIONS:
        source, receiver = (start + output(name).scaled(byte, 71) for byte in (73, 81))
        assert output(name).words[21] == pytest.approx(cdp_at((source + receiver) / 2), abs=0.51)
        assert output(name).words[17] == pytest.approx(shotpoint_at(source), abs=0.51)
        assert "x = 0 lies at easting" in output(name).text


def test_an_image_finer_than_the_cdps_is_resampled_to_them(folder, output):
    image, section = output("run/image"), output("run/image-depth")
    x = stored(folder / "run", "x")
    assert len(image.traces) < len(x)
    rows = image.words[21].searchsorted(section.words[21])
    assert error(image.traces[rows], section.traces) < 1e-4
    at = stored(folder / "run", "stacks/x")
    linear = np.array([np.interp(at, x, row) for row in stored(folder / "run", "image")])
    assert error(image.traces[rows], linear.T) < 0.1


def test_the_interval_velocity_is_a_model_though_its_cdps_count_down(folder):
    medium = read_medium(ModelSettings(velocity=folder / "run/velocity-interval.sgy"), Monitor())
    x, background = (stored(folder / "run", name) for name in ("x", "background"))
    assert np.ptp(background, axis=1).max() > 1
    there = [np.interp(medium.grid.x, x, row) for row in background]
    assert medium.grid.dx > 0 and np.allclose(medium.velocity, there, rtol=1e-5)

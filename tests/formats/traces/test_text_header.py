"""What the next program finds in our headers, and what we find in a velocity's."""

import struct

import numpy as np
import pytest
import segyio

from mpiseis.common import InputError
from mpiseis.formats.models.medium import read_medium
from mpiseis.formats.results.segy_copies import write_shots
from mpiseis.formats.results.segy_sections import write_section
from mpiseis.formats.settings import ModelSettings
from mpiseis.survey import Grid
from tests.formats.files import clean, read, scanned, shots_in, write
from tests.lines import ALONE
from tests.recorder import Recorder


def with_cards(path, cards, code="cp037"):
    text = "".join(f"C{n:2} {card}".ljust(80) for n, card in enumerate(cards, 1)).ljust(3200)
    path.write_bytes(text.encode(code) + path.read_bytes()[3200:])
    return path


def text_in(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return "".join(bytes(file.text[k]).decode("latin-1") for k in range(1 + file.ext_headers))


@pytest.mark.parametrize("code", ["cp037", "ascii"])
@pytest.mark.parametrize(("count", "width", "kept"), [(3, 76, 3), (40, 16, 40), (40, 76, 30)])
def test_the_inputs_cards_are_kept_through_two_steps_with_ours_and_no_extended_header(
    tmp_path, code, count, width, kept
):
    names = [f"CARD{n:02}" for n in range(count)]
    cards = [f"{name} {'WORD ' * 14}"[:width] for name in names]
    path = with_cards(write(tmp_path / "in", *clean()), cards, code)
    for step in "first", "second":
        scan, shots = scanned(path), shots_in(path)
        write_shots(path := tmp_path / step, shots, scan, ALONE, f"the {step} step", "zero")
        text = text_in(path)
        assert len(text) == 3200 and f"the {step} step" in text
        assert all(text.count(name) == 1 for name in names[:kept])
        assert ("THE REST OF THIS TEXT" in text) == (kept < count)
    assert np.array_equal(read(path).traces, read(tmp_path / "in").traces)


@pytest.mark.parametrize("feet", [False, True])
def test_outputs_keep_line_and_polarity_and_no_stanza_contradicts_their_unit(tmp_path, feet):
    content = bytearray(write(tmp_path / "in", *clean()).read_bytes())
    struct.pack_into(">ii", content, 3200, 7, 1047)
    struct.pack_into(">hh", content, 3254, 1 + feet, 1)
    struct.pack_into(">h", content, 3504, 1)
    content[3600:3600] = "((SEG: Location Data ver 1.0))".ljust(3200).encode("cp037")
    (path := tmp_path / "in").write_bytes(content)
    scan, grid = scanned(path), Grid(4, 9, 5.0, 5.0)
    write_shots(tmp_path / "shots", shots_in(path), scan, ALONE, "", "zero")
    navigation = scan.navigation
    write_section(tmp_path / "section", np.ones(grid.shape), grid, "", navigation, ALONE)

    def stated(name):
        with segyio.open(tmp_path / name, ignore_geometry=True) as file:
            return [file.bin[byte] for byte in (3201, 3205, 3255, 3257, 3505)]

    assert stated("shots") == [7, 1047, 1 + feet, 1, 0]
    assert stated("section") == [7, 1047, 1, 0, 0]
    assert "Location Data" in text_in(tmp_path / "shots")
    assert ("Location Data" in text_in(tmp_path / "section")) != feet
    assert ("WERE IN FEET" in text_in(tmp_path / "section")) == feet


def test_a_section_has_the_shotpoints_and_the_text_and_is_still_a_model(tmp_path):
    columns, traces = clean()
    path = with_cards(
        write(tmp_path / "in", columns | {17: 900 - 2 * columns[9]}, traces), ["TWT 4 S"]
    )
    grid, navigation = Grid(4, 9, 5.0, 5.0), scanned(path).navigation
    write_section(out := tmp_path / "out", np.full(grid.shape, 1500.0), grid, "", navigation, ALONE)
    with segyio.open(out, ignore_geometry=True) as file:
        whole, exact, scalar = (file.attributes(byte)[:] for byte in (17, 197, 201))
    assert exact / -scalar == pytest.approx(true := 898 - grid.x / 6.25) and "TWT" in text_in(out)
    assert np.array_equal(whole, np.round(true))
    assert (
        read_medium(ModelSettings(velocity=out), said := Recorder()).grid == grid
        and not said.warnings
    )


@pytest.mark.parametrize(
    ("card", "fate"),
    [
        ("VERTICAL AXIS: TWO-WAY TIME. WATER DEPTH 90 M", "refused"),
        ("RMS VELOCITY", "refused"),
        ("CONVERTED FROM TWT TO DEPTH", "warned of"),
        ("SAMPLE INTERVAL 4 MS", "read"),
    ],
)
def test_a_velocity_in_time_is_not_taken_as_depth(tmp_path, card, fate):
    path = with_cards(write(tmp_path / "v", {}, np.full((9, 20), 1500.0)), [card])
    keys, said = ModelSettings(velocity=path, spacing_m=5), Recorder()
    if fate == "refused":
        with pytest.raises(InputError, match="two-way time"):
            read_medium(keys, said)
    else:
        read_medium(keys, said)
        assert len(said.warnings) == (fate == "warned of")


def test_nor_is_one_in_rsf(tmp_path):
    np.full(20, 1500, "f4").tofile(tmp_path / "data")
    (tmp_path / "v").write_text('n1=4 n2=5 d1=0.004 d2=10 label1="Time" unit1=s in="data"')
    with pytest.raises(InputError, match="two-way time"):
        read_medium(ModelSettings(velocity=tmp_path / "v"), Recorder())

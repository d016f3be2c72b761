from dataclasses import replace

from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.traces.prepared import cards_of, is_prepared, upgoing_cards
from tests.formats.files import clean, read, scanned, write
from tests.lines import ALONE

RELEASED = """Upgoing pressure at the sea surface, from mpiseis prepare
The source rings for 0.216 s, and its size is 1.25000e-03
Sound travels through the water at 1486.5 m/s
Noise makes 0.0312 of the amplitude in the quietest windows
x = 0 lies at easting 452000.25, northing 6210000 m
x grows by -0.6 east and 0.8 north
CDP n lies at x = 12506.25 + n times -6.25 m
Shotpoint n lies at x = -2.5e-05 + n times 25 m"""


def test_the_cards_of_released_programs_are_read_and_are_written_alike(tmp_path):
    write_line(path := tmp_path / "b", read(write(tmp_path / "a", *clean())), ALONE, RELEASED)
    line, navigation = read(path), scanned(path).navigation
    assert is_prepared(path) and not is_prepared(tmp_path / "a")
    assert (line.signature.ringing_s, line.signature.size) == (0.216, 1.25e-3)
    assert (line.water_velocity, line.noise_share) == (1486.5, 0.0312)
    assert (navigation.origin, navigation.direction) == ((452000.25, 6210000), (-0.6, 0.8))
    assert (navigation.cdps, navigation.shotpoints) == ((12506.25, -6.25), (-2.5e-5, 25))
    assert {*upgoing_cards(line).splitlines(), *cards_of(navigation)} >= set(RELEASED.splitlines())


def test_what_is_not_known_is_not_stated(tmp_path):
    line = replace(read(write(tmp_path / "a", *clean())), noise_share=0.5)
    write_line(tmp_path / "b", line, ALONE, upgoing_cards(line))
    again = read(tmp_path / "b")
    assert (again.water_velocity, again.noise_share) == (None, 0.5)
    assert scanned(tmp_path / "b").navigation.cdps is None

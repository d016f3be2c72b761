import numpy as np
import pytest
import segyio

from mpiseis.formats.results.segy_out import write_line
from mpiseis.formats.results.segy_sections import write_section
from mpiseis.formats.traces.prepared import upgoing_cards
from mpiseis.survey import Grid
from tests.formats.files import clean, on_map, read, scanned, write
from tests.lines import ALONE


def navigation(path, **keys):
    return scanned(path, **keys).navigation


@pytest.fixture
def mapped(tmp_path):
    """CDPs count down from 2001, which is at the first station."""
    columns, traces = clean()
    columns[21] = 2001 - (columns[73] + columns[81]) / 1250
    return write(tmp_path / "a", on_map(columns, 210), traces)


def test_cdp_numbers_are_placed_by_the_midpoints_wherever_x_starts(mapped):
    assert navigation(mapped).cdps.x(np.array([2001, 1991])) == pytest.approx([0, 62.5], abs=0.02)
    assert navigation(mapped, first_x_m=500).cdps.x(2001) == pytest.approx(500, abs=0.02)


@pytest.mark.parametrize("numbers", [0, np.arange(36) // 6, np.arange(36) % 6])
def test_numbers_that_count_something_else_are_not_cdps(tmp_path, numbers):
    columns, traces = clean()
    assert navigation(write(tmp_path / "a", columns | {21: numbers}, traces)).cdps is None


def test_a_section_lies_on_the_map_where_the_line_does_also_after_prepare(mapped, tmp_path):
    line = read(mapped)
    write_line(tmp_path / "b", line, ALONE, upgoing_cards(line), navigation=navigation(mapped))
    found, grid = navigation(tmp_path / "b"), Grid(3, 6, 5.0, 12.5)
    assert found.cdps == pytest.approx(navigation(mapped).cdps)
    write_section(tmp_path / "c", np.zeros(grid.shape), grid, "", found, ALONE)
    with segyio.open(tmp_path / "c", ignore_geometry=True) as file:
        places = [file.attributes(byte)[:] / -file.header[0][71] for byte in (181, 185)]
    assert places[0] == pytest.approx(452_000 - grid.x / 2, abs=0.05)
    assert places[1] == pytest.approx(6_210_000 - grid.x * 3**0.5 / 2, abs=0.05)

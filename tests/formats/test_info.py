import h5py
import numpy as np
import pytest

from mpiseis.common import InputError
from mpiseis.formats.info import describe
from tests.formats.files import clean, taken, write
from tests.formats.shared import shared


def test_a_line_is_described_by_format_geometry_sampling_band_and_gaps(tmp_path):
    path = write(tmp_path / "a", *taken(*clean(), np.arange(36) != 8), order="<", code=1)
    text = describe(path)
    for fact in (
        "little-endian, IBM",
        "6 at x = 0 to 62.5 m",
        "20 samples of 4 ms",
        "band",
        "1 of 36",
    ):
        assert fact in text
    assert "refused" not in text


def test_every_reason_for_a_refusal_follows_what_could_be_decoded(tmp_path):
    columns, traces = clean()
    traces[6, 0] = np.nan
    text = describe(write(tmp_path / "a", columns | {73: 0, 81: 0, 117: 2000}, traces))
    for fact in ("peak 99", "Trace 7", "intervals conflict", "has no positions"):
        assert fact in text


def test_models_and_results_are_described(tmp_path):
    np.save(tmp_path / "v.npy", np.full((3, 4), 1500.0))
    assert "3 × 4" in describe(tmp_path / "v.npy")
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file["wavelet/time"], file.attrs["format_version"] = np.zeros(5), 1
    assert "wavelet/time: (5,)" in describe(tmp_path / "result.h5")


@pytest.mark.parametrize(
    ("pattern", "facts"),
    [
        ("Format*.sgy", ["414 live", "75 samples of 4 ms", "peak 10827", "refused"]),
        ("small*.su", ["25 live", "50 samples", "peak 5.24049", "refused"]),
        ("delay-scalar.sgy", ["from 1 s"]),
        ("interval-neg*", ["of 4 ms"]),
        ("multi-text.sgy", ["4 extended text headers"]),
        ("rotated-small-rev2.sgy", ["25 live", "2 headers per trace", "peak 5.24049"]),
        ("trace-header-extension1.sgy", ["6 live", "2 headers per trace"]),
        ("shot-gather.sgy", ["has no positions"]),
        ("judi-shots.segy", ["2 at x = 100 to 1100 m", "501 samples of 2 ms"]),
    ],
)
def test_files_of_other_programs_are_decoded(pattern, facts):
    texts = [describe(path) for path in shared("foreign-files").glob(pattern)]
    assert texts
    assert [fact for text in texts for fact in facts if fact not in text] == []


def test_a_faulty_wavelet_table_is_refused_for_its_own_fault(tmp_path):
    (tmp_path / "w.txt").write_text("0 1\n8 -2\n16 1\n")
    with pytest.raises(InputError, match="time_ms"):
        describe(tmp_path / "w.txt")

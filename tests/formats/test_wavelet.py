from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.common import InputError
from mpiseis.formats.wavelet import read_wavelet, write_wavelet
from mpiseis.survey import Wavelet
from tests.formats.files import CUBE, write
from tests.formats.saving import saved_with_remark

TABLES = [
    "# time_s amplitude\n-0.004 0.5\n0 -1.25\n0.004 2e0 # peak\n",
    "Signature, line 7\r\n\r\nTime (s),Amplitude\r\n-0.004,0.5\r\n0,-1.25\r\n0.004,2\r\n,\r\n",
    "-0.004, 0.5\n0, -1.25\n0.004, 2",
    "sep=;\nZeit;Druck\n-0,004;0,5\n0;-1,25\n0,004;2\n",
    "-0,004 0,5\n0 -1,25\n0,004 2\n",
    '"time_ms","q"\n"-4","0,5"\n"0","−1,25"\n"4","2"\n',
    "amplitude\ttime\n0.5\t-0.004\n-1.25\t0\n0.2D+01\t0.004\n",
    ",time,q\n0,-0.004,0.5\n1,0,-1.25\n2,0.004,2\n",
    "# sampled at 4 ms\n-0.004 0.5\n0 -1.25\n0.004 2\n",
]


@pytest.mark.parametrize("table", TABLES)
def test_tables_as_people_and_spreadsheets_save_them_give_the_same_wavelet(tmp_path, table):
    (tmp_path / "q").write_bytes(table.encode("utf-16"))
    wavelet = read_wavelet(tmp_path / "q")
    np.testing.assert_allclose(wavelet.time, [-0.004, 0, 0.004], atol=1e-12)
    np.testing.assert_array_equal(wavelet.samples, [0.5, -1.25, 2])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "empty"),
        ("time amplitude\n", "two or more rows"),
        ("1\n2\n3\n", "wavelet.interval_s"),
        ("amplitude\n#DIV/0!\n2\n3\n", "line 2"),
        ("0 1\n0.004 oops\n", "line 2"),
        ("0 oops\n0.004 1\n0.008 1\n", "line 1"),
        ("t,q\n#N/A,1\n0.004,1\n0.008,1\n", "line 2"),
        ("0 1\n0.004 nan\n", "line 2: .* not finite"),
        ("0 0\n0.004 0\n", "zero everywhere"),
        ("0 1\n0.004 2\n0.012 1\n0.016 1\n", "0.004 is followed by 0.012"),
        ("0 1\n4 2\n", "time_ms"),
        ("0;1,250\n0.004;2.5\n", "thousands"),
        ("0;1,250\n4;2,500\n", "thousands"),
        ("frequency amplitude\n0 1\n0.004 2\n", "names 'frequency'"),
        ("# Depth (km), Amplitude\n0,1\n0.004,2\n", "names 'Depth"),
        ("time vrms\n0 1500\n0.004 1502\n", "names 'vrms'"),
        ("time_s Q\n0 80\n0.004 90\n", "names 'Q'"),
        (",time,offset\n0,0,1\n1,0.004,2\n", "names 'offset'"),
        ("phase\n1\n2\n", "names 'phase'"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, table, cause):
    (tmp_path / "q").write_text(table)
    with pytest.raises(InputError, match=cause):
        read_wavelet(tmp_path / "q")


@pytest.mark.parametrize(
    "header",
    [
        "x y", "t s(t)", "time far_field", "Time (s), Pressure (bar m)", "time gun1", "V1 V2",
        "Zero phase", "Signature, minimum phase", "Ricker 25 Hz", "# Source depth", "Time series",
        "# water velocity 1500 m/s", "Air-gun signature, recorded at depth",
    ],
)  # fmt: skip
def test_headers_and_titles_of_true_wavelets_are_read(tmp_path, header):
    (tmp_path / "q").write_text(f"{header}\n0 1\n0.004 -2\n")
    assert read_wavelet(tmp_path / "q").samples.tolist() == [1, -2]


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.sampled_from(TABLES), saved_with_remark())
def test_a_wavelet_is_the_same_however_it_is_saved(tmp_path_factory, table, save):
    (path := tmp_path_factory.getbasetemp() / "saved").write_bytes(save(table))
    wavelet = read_wavelet(path)
    np.testing.assert_allclose(wavelet.time, [-0.004, 0, 0.004], atol=1e-12)
    np.testing.assert_array_equal(wavelet.samples, [0.5, -1.25, 2])


def test_a_written_table_and_a_result_give_back_their_wavelet(tmp_path):
    wavelet = Wavelet.ricker(15, 0.02, 0.004)
    write_wavelet(tmp_path / "table.h5", wavelet)
    with h5py.File(tmp_path / "result.txt", "w") as file:
        file["wavelet/time"], file["wavelet/samples"] = wavelet.time, wavelet.samples
    for name in ("table.h5", "result.txt"):
        back = read_wavelet(tmp_path / name)
        np.testing.assert_allclose(
            [back.time, back.samples], [wavelet.time, wavelet.samples], atol=1e-9
        )


def test_a_result_without_a_wavelet_is_refused(tmp_path):
    h5py.File(tmp_path / "a", "w").close()
    with pytest.raises(InputError, match="no wavelet/time"):
        read_wavelet(tmp_path / "a")


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.sampled_from(TABLES), st.integers(0, 60), st.text('019.,;-eD \t\n"#té', max_size=6))
def test_a_mistyped_table_is_read_or_refused_but_never_crashes(
    tmp_path_factory, table, place, typo
):
    path = tmp_path_factory.getbasetemp() / "table"
    path.write_bytes((table[:place] + typo + table[place:]).encode())
    with suppress(InputError):
        assert read_wavelet(path).interval > 0


@pytest.mark.parametrize("text", ["0.5\n-1.25\n2\n", "bar m\r\n0,5\r\n-1,25\r\n2\r\n"])
def test_one_column_takes_its_interval_from_the_job(tmp_path, text):
    (path := tmp_path / "signature.txt").write_text(text)
    wavelet = read_wavelet(path, 0.002)
    assert (wavelet.time.tolist(), wavelet.samples.tolist()) == ([0, 0.002, 0.004], [0.5, -1.25, 2])
    with pytest.raises(InputError):
        read_wavelet(path)


def test_a_signature_may_be_one_segy_trace_with_no_geometry(tmp_path):
    headers, traces = {109: -8, 115: 20, 117: 4000}, CUBE[0]
    wavelet = read_wavelet(write(tmp_path / "one", headers, traces[:1], code=1))
    np.testing.assert_array_equal(wavelet.samples, traces[0])
    np.testing.assert_allclose(wavelet.time, 0.004 * np.arange(-2, 18), atol=1e-12)
    with pytest.raises(InputError, match="as one trace"):
        read_wavelet(write(tmp_path / "six", headers, traces))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be"])
def test_no_character_of_a_wide_table_passes_for_a_sample_format(tmp_path, encoding):
    rows = "".join(f"{0.002 * k:.3f}\t{np.sin(k):+.3f}\n" for k in range(200))
    for shift in range(13):
        (tmp_path / "w").write_text("#" + "-" * shift + "\n" + rows, encoding)
        assert read_wavelet(tmp_path / "w").samples == pytest.approx(np.sin(range(200)), abs=1e-3)


@pytest.mark.parametrize("first", [0, -6])
def test_petrels_layout_is_in_milliseconds_from_its_stated_first_time(tmp_path, first):
    rows = "".join(f"{first + 2 * k:9.2f} {value}\n" for k, value in enumerate([0, 1, -2, 0.5]))
    head = "WAVELET-NAME  far 2\nWAVELET-TFS   -6.000\nSAMPLE-RATE   2.000\nEOH\n"
    (path := tmp_path / "far.wlt").write_text(f"{head}{rows}EOD\n")
    wavelet = read_wavelet(path)
    assert wavelet.time == pytest.approx([-0.006, -0.004, -0.002, 0])
    assert wavelet.samples.tolist() == [0, 1, -2, 0.5]
    path.write_text(head + rows)
    with pytest.raises(InputError, match="cut short"):
        read_wavelet(path)


@pytest.mark.parametrize("mark", ["# ", ""])
@pytest.mark.parametrize(
    "remark",
    [
        "Sample interval: 500.0 microseconds.", "dt = 5e-4 s", "Sampling rate 0,5 ms",
        "Sample interval (ms): 0.5", "Sample interval [s] ....... 0.0005", "dt_us=500",
        "Sampling frequency: 2 kHz", "Sample rate = 2000 Hz", "Time step in seconds: .0005",
        "dt = 0.0005", "dt 0.5", "Sample interval: 500",
    ],
)  # fmt: skip
def test_one_column_takes_a_remarks_interval_unless_the_job_has_one(tmp_path, mark, remark):
    (path := tmp_path / "far").write_text(
        f"# 6 guns at 5 m\n{mark}Guns: 6\n{mark}{remark}\n0\n1\n-2\n"
    )
    assert read_wavelet(path).interval == pytest.approx(5e-4)
    assert read_wavelet(path, 0.002).interval == pytest.approx(0.002)


@pytest.mark.parametrize("remark", ["Sample rate: 500", "dt = 20", "dt = 0 ms", "width = 2 ms"])
def test_an_interval_that_could_be_in_two_units_is_left_to_the_job(tmp_path, remark):
    (path := tmp_path / "far").write_text(f"# {remark}\n0\n1\n-2\n")
    with pytest.raises(InputError, match=r"wavelet\.interval_s"):
        read_wavelet(path)


MODELLER = "Far-field signature\nVolume (cu.in): 3090\nSample interval: 0.5 ms\n"


@pytest.mark.parametrize(
    "text",
    [
        f"{MODELLER}Start time (ms): -1\n0\n1\n-2\n0.5\n",
        f"{MODELLER}Time of first sample = -0.001 s\n1 0\n2 1\n3 -2\n4 0.5\n",
        f"{MODELLER}Start time: -1 ms\nNumber of samples: 4\n 0.0E+00 1.0E+00 -2.0E+00\n 5.0E-01\n",
        f"{MODELLER}-1 0\n-0.5 1\n0 -2\n0.5 0.5\n",
        f"{MODELLER}-1000 0\n-500 1\n0 -2\n500 0.5\n",
        f"{MODELLER}-0.001 0\n-0.0005 1\n0 -2\n0.0005 0.5\n",
        "WAVELET-TFS -1\nSAMPLE-RATE 0.5\nWAVELET-DESC start time 4 s\nEOH\n0\n1\n-2\n0.5\nEOD\n",
    ],
)
def test_a_modellers_remarks_give_the_times_of_its_samples_in_any_layout(tmp_path, text):
    (path := tmp_path / "far").write_text(text)
    wavelet = read_wavelet(path)
    assert wavelet.time == pytest.approx([-0.001, -0.0005, 0, 0.0005])
    assert wavelet.samples.tolist() == [0, 1, -2, 0.5]

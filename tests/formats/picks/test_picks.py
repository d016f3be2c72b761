import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.common import InputError
from mpiseis.formats.info import describe
from mpiseis.formats.picks.files import read_picks, write_picks
from mpiseis.formats.settings import ModelSettings
from mpiseis.survey import CdpNumbers, Navigation, VelocityFunction
from tests.formats.saving import saved_with_remark
from tests.recorder import Recorder

CDPS, SPAN = CdpNumbers(5000.0, 12.5), (5500.0, 9500.0)
MAP = Navigation((4e5, 6e6), (0.6, 0.8), shotpoints=CdpNumbers(30000.0, -25.0))
TRUE = [  # at CDPs 100 and 300, and shotpoints 950 and 850
    (6250, [0.3, 0.8, 1.6], [1500, 1750, 2100]),
    (8750, [0.32, 1.2, 10.4], [1500, 1900, 3200]),
]
TABLE = "100 0.3 1500\n100 0.8 1750\n100 1.6 2100\n300 0.32 1500\n300 1.2 1900\n300 10.4 3200\n"
ROWS = [[float(cell) for cell in row.split()] for row in TABLE.splitlines()]


def table(header, row):
    return header + "".join(row(*values) + "\n" for values in ROWS)


FILES = {
    "bare": TABLE,
    "titled": "Line 12, stacking velocities of 2024\n\n# CDP time (s) Vrms (m/s)\n" + TABLE,
    "wordy": "Zone 31 velocities\nCDP 100-300\nStacking velocities, times in s\n" + TABLE,
    "intervals too": table("cdp t v_int vrms\n", lambda c, t, v: f"{c} {t} 2000 {v}"),
    "x": table("", lambda c, t, v: f"{5000 + 12.5 * c} {t} {v}"),
    "x in km": table("x (km),t,v\n", lambda c, t, v: f"{5 + 0.0125 * c},{t},{v / 1000}"),
    "ms and feet": table("", lambda c, t, v: f"{c:.0f}\t{1000 * t:.0f}\t{v / 0.3048:.3f}"),
    "German": table(
        "CDP;Zeit;Vrms\r\n", lambda c, t, v: f"{c:.0f};{t:.3f};{v}\r".replace(".", ",")
    ),
    "thousands": table("", lambda c, t, v: f'{c:.0f},"{1000 * t:,.0f}","{v:,.0f}"'),
    "named columns": table("line,vnmo,twt,cdp\n", lambda c, t, v: f"12,{v},{t},{c}"),
    "more columns": table(
        "sp wd(m) shift(ms) seabed_time dv(m/s) time vrms\n",
        lambda c, t, v: f"{1000 - c / 2} 6500 4 0.3 1400 {t} {v}",
    ),
    "time last": table("shot_cdp velocity time\n", lambda c, t, v: f"{c} {v} {t}"),
    "blank places": "100,0.3,1500\n,0.8,1750\n,1.6,2100\n300,0.32,1500\n,1.2,1900\n,10.4,3200",
    "bottom up": "\n".join(reversed(TABLE.splitlines())),
    "joined": "cdp t v\n" + TABLE + "cdp t v\n" + TABLE,
    "SU": "cdp=100,300\ntnmo=0.3,0.8,1.6\nvnmo=1500,1750,2100\n"
    "tnmo=.32,1.2,10.4 vnmo=1500,1900,3200",
    "SU script": (
        "#!/bin/sh\nsunmo <in smute=2 \\\n cdp=100 tnmo=0.3,0.8,\\\n1.6 vnmo=1500,1750,2100 \\\n"
        ' cdp=300 tnmo="0.32, 1.2, 10.4" vnmo=1500,1900,3200 >out.su 2>log\n'
    ),
    "blocks": (
        "CDP 100 to 300 of line 12\nCDP 100\nTIME VEL\n300 1500\n800 1750\n1600 2100\n\n"
        "cdp = 300  X=8750\n320 1500 1200 1900\n10400 3200\n"
    ),
    "HANDVEL": (
        "* picked twice\nHANDVEL      100\n   300.0  1500.0   800.0  1750.0  1600.0  2100.0\n"
        "HANDVEL      300      12\n     320    1500    1200    190010400.003200.000\nEND\n"
    ),
    "VELF": (
        "VELF        100       300 1500  800 1750\nVELF                 1600 2100    0    0\n"
        "VELF        300       320 1500 1200 190010400 3200\n"
    ),
    "shotpoints": table("Shot Point,TWT,Vrms\n", lambda c, t, v: f"{1000 - c / 2},{t},{v}"),
    "SP blocks": "SP 950\n300 1500 800 1750 1600 2100\nSP 850\n320 1500 1200 1900 10400 3200\n",
    "on the map": table(
        "easting northing time vrms\n404000 6003000 0.4 1700\n",  # which lies beside the line
        lambda c, t, v: f"{403000 + 7.5 * c} {6004000 + 10 * c} {t} {v}",
    ),
    "a map in feet": table(
        "cdp_x cdp_y t v\n",
        lambda c, t, v: f"{(403000 + 7.5 * c) / 0.3048} {(6004000 + 10 * c) / 0.3048} {t} {v}",
    ),
    "remarks": table(
        "cdp time vrms  # velocity by time\n# the time and velocity of each were checked\n",
        lambda c, t, v: f"{c} {t} {v}  # interval velocity is high at this time",
    ),
    "just before zero": "100 -0.004 1500\n" + TABLE,
    "SU variables": (
        'cdp=100,300\nt1=0.3,0.8,1.6\nexport v1="1500,1750,2100"\nsunmo cdp=$cdp tnmo=${t1} \\\n'
        "vnmo=$v1 tnmo=.32,1.2,10.4 vnmo=1500,1900,3200 <$input\n"
    ),
    **{
        f"VFUNC on inlines {a} and {b}": (
            f"VFUNC {a} 100\n300 1500 800 1750 1600 2100\n"
            f"VFUNC {b} 300\n320 1500 1200 1900 10400 3200\n"
        )
        for a, b in ((120, 120), (120, 122))
    },
    "VFUNC on a crossline": (
        "VFUNC 100 7\n300 1500 800 1750 1600 2100\nVFUNC 300 7\n320 1500 1200 1900 10400 3200\n"
    ),
    "SPNT": (
        "LINE 12\nSPNT        100    452000   6210000\nVELF 300 1500 800 1750 1600 2100\n"
        "SPNT        300\nVELF                  320 1500 1200 190010400 3200\n"
    ),
}


def read(path, text, encoding="utf-8", cdps=CDPS, span=SPAN, monitor=None, **keys):
    path.write_bytes(text.encode(encoding))
    return read_picks(
        ModelSettings(picks=path, **keys), replace(MAP, cdps=cdps), span, monitor or Recorder()
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_picks(tmp_path, name, encoding):
    picks = read(tmp_path / "a", FILES[name], encoding, monitor=(monitor := Recorder()))
    assert not monitor.warnings
    for found, (x, times, speeds) in zip(picks, TRUE, strict=True):
        assert [found.x, *found.time, *found.velocity] == pytest.approx([x, *times, *speeds])
    assert "1500 to 3200 m/s" in describe(tmp_path / "a")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.8 1750", "0.8 17500", "line 2: 17500 m/s at 0.8 s is not a possible pick"),
        ("0.8 1750", "0.8 3500", "line 2 and line 3: .* imaginary"),
        ("1.6 2100", "1.6 1210", "line 2 and line 3: .* imaginary"),
        ("0.8 1750", "800 1750", "line 2: .* at 800 s"),
        ("1.2 1900", "0.2 1900", "line 5: 0.2 s does not come after"),
        ("1.2 1900", "1.2 nan", "line 5: .* not finite"),
        ("1.2 1900", "1.2 19O0", "line 5: .*'19O0', which is not a number"),
        ("1.2 1900", "1.2", "line 5: .* has 2 values"),
        ("100 0.3 1500", "cdp t v\n100 1500", "line 2: .* has 2 values"),
        (TABLE, "1 100;0,3;1 500", "line 1: .* thousands separators"),
        ("300 ", "1,300 ", "line 4: the comma"),
        ("300 1.2 1900", "nan nan nan", "line 5: .* not finite"),
        ("300 1.2", "1e999 1.2", "line 5: .* not finite"),
        (TABLE, "CDP 100\n300 1500\nnan nan", "line 3: .* not finite"),
        (TABLE, "tnmo=0.3,inf vnmo=1500,inf", "line 1: .* not finite"),
        ("100 0.3", "# Interval velocities of line 12\n100 0.3", "line 1: .* interval"),
        ("300 0.32", "cdp time v_int\n300 0.32", "line 4: .* names 'v_int'"),
        (TABLE, "cdp=1,2 tnmo=0,1 vnmo=1500,1600", "1 vnmo= lists .* for 2 CDPs"),
        (TABLE, "tnmo=0,5,1,5\nvnmo=1500,1600", "line 2: .* 2 velocities for 4 times"),
        (TABLE, "HANDVEL 100\n300 1500 800", "line 2: .* without its velocity"),
        (TABLE, "sunmo tnmo=$1 vnmo=1500", "shell variable"),
        (TABLE, "H0100SURVEY AREA  NORTH BANK\nS 1001 452000.0 6210000.0", "is a navigation file"),
        (TABLE, "x y t v\n1 2 0.3 1500\n3 4 0.3 1500", "lie 601.* from the line"),
        (TABLE, "no picks yet", "holds no velocity picks"),
    ],
)
def test_what_cannot_be_picks_is_refused_by_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a", TABLE.replace(old, new))


OTHERS = (
    "offset", "Offset(m)", "depth_m", "water_depth", "Z", "vint", "V_avg", "IntVel", "vp", "vs",
    "interval velocity", "Average Velocity (m/s)", "slowness", "mute", "frequency", "Q", "density",
    "rms_amplitude",
)  # fmt: skip
PAIRS = "300 1500\n800 1750\n"


@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.parametrize(
    "text",
    [
        "cdp time {}\n" + TABLE,
        "Picks of line 12\n# CDP, {}, Vrms\n# checked twice\n" + TABLE,
        "{};twt;vrms\n" + TABLE,
        table(",cdp,time,{}\n", lambda c, t, v: f"0,{c},{t},{v}"),
        "time {}\n" + PAIRS,
        "CDP 100\nTIME {}\n" + PAIRS,
        "* {}, vrms\nHANDVEL 100\n" + PAIRS,
        "# time {}\nVELF 100 300 1500 800 1750\n",
    ],
    ids=["velocity", "time", "place", "pandas", "two columns", "blocks", "HANDVEL", "VELF"],
)
def test_a_column_of_another_quantity_is_refused_by_its_name(tmp_path, text, other):
    named = f"names '{re.escape(other.split()[0])}"
    with pytest.raises(InputError, match=named):
        read(tmp_path / "a", text.format(other))
    if TABLE in text:
        with pytest.raises(InputError, match=named):
            describe(tmp_path / "a")


@pytest.mark.parametrize("name", ["x", "distance", "aperture", "h(m)"])
def test_the_column_beside_the_times_must_be_named_as_a_velocity(tmp_path, name):
    with pytest.raises(InputError, match=f"names '{re.escape(name)}'"):
        read(tmp_path / "a", f"cdp time {name}\n{TABLE}")


@pytest.mark.parametrize(
    "header",
    [
        "CDP TWT RMS velocity", "CMP two-way time (s) stacking velocity (m/s)", "cdp t/s v/(m/s)",
        "cdp,Zero-offset time,NMO velocity", "CdpNo TimeSec RmsVel", "trace t0 v(t)", "V1 V2 V3",
        "CDP;Laufzeit;Geschwindigkeit", "cmp temps vitesse", "cdp tiempo velocidad", "cdp time m/s",
        "cdp tid hastighet", "cdp time value", "station time speed", "cdp pick_time vmig",
        "Final stacking velocities", "CDP velocity picks", "Time vs velocity", "Line A velocities",
        "Prestack time migration", "Velocities for depth conversion", "Water depth 150 m",
        "Stacking velocities, far offsets muted", "# CDP X Y\ncdp time vrms",
        "# to be turned into interval velocities\ncdp time vrms",
    ],
)  # fmt: skip
def test_headers_and_titles_of_true_picks_are_read(tmp_path, header):
    picks = read(tmp_path / "a", f"{header}\n{TABLE}")
    assert [(f.x, list(f.time), list(f.velocity)) for f in picks] == TRUE


@pytest.mark.parametrize("title", ["CDP velocities", "* CDP X Y", "# Time domain", "Water depth"])
def test_titles_above_blocks_are_passed_over(tmp_path, title):
    (found,) = read(tmp_path / "a", f"{title}\nCDP 100\n{PAIRS}")
    assert list(found.velocity) == [1500, 1750]


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(sorted(FILES)), saved_with_remark())
def test_picks_are_the_same_however_they_are_saved(tmp_path_factory, name, save):
    (path := tmp_path_factory.getbasetemp() / "saved").write_bytes(save(FILES[name]))
    picks = read_picks(ModelSettings(picks=path), replace(MAP, cdps=CDPS), SPAN, Recorder())
    for found, (x, times, speeds) in zip(picks, TRUE, strict=True):
        assert [found.x, *found.time, *found.velocity] == pytest.approx([x, *times, *speeds])


def test_an_unlikely_pick_is_named_in_a_warning_and_an_impossible_one_by_info(tmp_path):
    read(tmp_path / "a", TABLE.replace("1.6 2100", "1.6 1300"), monitor=(monitor := Recorder()))
    assert monitor.kinds == {"unlikely-pick"}
    assert "line 3" in monitor.warnings[0] and "interval velocity of 563" in monitor.warnings[0]
    (tmp_path / "a").write_text(TABLE.replace("1.6 2100", "1.6 210"))
    with pytest.raises(InputError, match="line 3"):
        describe(tmp_path / "a")


def test_picks_by_chooses_among_a_tables_columns_of_places(tmp_path):
    text = table("cdp,x,time,vrms\n", lambda c, t, v: f"{c},{1000 + c},{t},{v}")
    line = {"cdps": CdpNumbers(0, 12.5), "span": (0, 4000)}
    assert [f.x for f in read(tmp_path / "a", text, **line)] == [1250, 3750]
    assert [f.x for f in read(tmp_path / "a", text, **line, picks_by="x")] == [1100, 1300]


def test_places_that_could_be_cdps_or_x_are_refused_until_picks_by_decides(tmp_path):
    path, line = tmp_path / "a", {"cdps": CdpNumbers(0, 12.5), "span": (0, 4000)}
    with pytest.raises(InputError, match=r"CDP numbers or x.*model\.picks_by"):
        read(path, TABLE, **line)
    assert read(path, TABLE, **line, picks_by="cdp")[1].x == 3750
    assert read(path, TABLE, **line, picks_by="x")[1].x == 300
    with pytest.raises(InputError, match="off the line"):
        read(path, TABLE, cdps=None)
    with pytest.raises(InputError, match=r"data\.cdp_byte"):
        read(path, FILES["VELF"], cdps=None)


@pytest.mark.parametrize("text", ["0.3 1500\n0.8 1750", "tnmo=0.3,0.8 vnmo=1500,1750"])
def test_one_function_needs_no_place(tmp_path, text):
    (found,) = read(tmp_path / "a", text, cdps=None)
    assert list(found.velocity) == [1500, 1750]


@pytest.mark.parametrize(
    "text",
    [
        table("line cdp t v\nNS-7 100 0.3 1600\n", lambda c, t, v: f"12 {c} {t} {v}"),
        "LINE NS-7\nCDP 200\n300 1600\nLINE 12\n" + FILES["HANDVEL"],
        "VFUNC 7 100\n300 1600\n" + FILES["VFUNC on inlines 120 and 120"].replace("C 120", "C 12"),
    ],
    ids=["column", "cards", "inlines"],
)
def test_of_several_lines_one_must_be_chosen(tmp_path, text):
    with pytest.raises(InputError, match=r"7, 12\. Set model\.picks_line"):
        read(tmp_path / "a", text)
    assert [list(f.velocity) for f in read(tmp_path / "a", text, picks_line=12)] == [
        v for *_, v in TRUE
    ]


@pytest.mark.parametrize(
    "text",
    [
        "H00 SPS format version 2.1;\nS  101.00  1001.00  1A1  452000.0 6210000.0\n",
        "sp easting northing\n1001 452000 6210000\n1002 452025 6210000\n",
        "1001 452000 6210000\n1002 452025 6210000\n",
        "cdp time amplitude\n100 0.3 1500\n100 0.8 1750\n",
        "# water velocity 1500 m/s\n0.1\n1.0\n-0.4\n0.1\n",
    ],
)
def test_other_tables_are_not_called_picks(tmp_path, text):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError) as refusal:
        describe(tmp_path / "a")
    assert "pick" not in str(refusal.value).replace(str(tmp_path), "")


def test_written_picks_are_read_back_exactly(tmp_path):
    picks = [VelocityFunction(x, np.array(t), np.array(v) + 0.1) for x, t, v in TRUE]
    write_picks(tmp_path / "a", picks)
    found = read(tmp_path / "b", (tmp_path / "a").read_text())
    assert [(f.x, *f.time, *f.velocity) for f in found] == [
        (f.x, *f.time, *f.velocity) for f in picks
    ]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(FILES)), st.floats(0, 1), st.integers(0, 9), st.text("01,.;=- \nevx"))
def test_a_damaged_file_is_refused_or_gives_possible_picks(tmp_path_factory, name, at, lost, junk):
    text = FILES[name]
    cut = int(at * len(text))
    try:
        picks = read(
            tmp_path_factory.getbasetemp() / "picks", text[:cut] + junk + text[cut + lost :]
        )
    except InputError:
        return
    assert picks and all(np.isfinite(f.x) and not f.faults()[0] for f in picks)

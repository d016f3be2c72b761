import re
import tomllib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydantic import Field

from mpiseis.cli.job import read_job, tables
from mpiseis.cli.reference import commented_job, reference_page
from mpiseis.common import InputError
from mpiseis.common.settings import Settings
from tests.command import ROOT

TEXT = '[data]\npath = "línea 1.sgy"\n[image]\nband_hz = [3, 36]\n'
KEYS = [f"{table}.{key}" for table, model in tables().items() for key in model.model_fields]


def read(folder, text, *overrides, encoding="utf-8"):
    (folder / "job.toml").write_bytes(text.encode(encoding))
    return read_job(folder / "job.toml", overrides)


def test_paths_are_relative_to_the_job_file(tmp_path):
    job = read(tmp_path, TEXT, "wavelet.path=2026")
    assert (job.data.path, job.wavelet.path, job.output.dir) == tuple(
        tmp_path / name for name in ("línea 1.sgy", "2026", "out")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_jobs_are_read_as_windows_saves_them(tmp_path, encoding):
    assert read(tmp_path, TEXT.replace("\n", "\r\n"), encoding=encoding) == read(tmp_path, TEXT)


def test_overrides_take_toml_values_or_bare_words(tmp_path):
    job = read(tmp_path, TEXT, "image.band_hz=[4,20]", "epsi.method=srme", "image.multiples=false")
    assert (job.image.band_hz, job.epsi.method, job.image.multiples) == ((4, 20), "srme", False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[image]\niteratons = 3", "unknown key image.iteratons. Did you mean image.iterations?"),
        ("[model]\nspacing = 3", "Did you mean model.spacing_m?"),
        ("[image]\nvelocity = 'v.npy'", "Did you mean model.velocity?"),
        ("[imaging]\nseed = 1", "Did you mean [image]?"),
        (
            "[image]\niterations = 0",
            "image.iterations = 0: it should be greater than or equal to 1",
        ),
        ("[image]\niterations = true", "does not take true or false"),
        ("[image]\nband_hz = [30, 3]", "give the lower value first"),
        ("[image]\nband_hz = 30", "a pair"),
        ("[epsi]\nmethod = 'magic'", "'original', 'srme' or 'water-layer'"),
        ('[data]\npath = "C:\\data\\x.sgy"', "forward slashes"),
        ('[data]\npath = "data\\new.sgy"', "forward slashes"),
        ("[model]\nspacing_m = 2,5", "a point for decimals"),
        ("[data]\ninterval_s = 4", "data.interval_s = 4: it is in seconds, up to 0.065"),
        ("[data]\ndelay_s = 100", "For 100 ms, write 0.1"),
        ("[epsi]\nwavelet_window_s = [0, 300]", "For 300 ms, write 0.3"),
        ("[synthetic]\nspacing_m = 0.1", "Raise spacing_m"),
        ("[synthetic]\nstations = 1000000", "synthetic.stations"),
        ("[image]\nsources = 10000000000", "image.sources"),
        ("[data]\npath = ''", "data.path is empty"),
        ("[data]\npath = ['a', 'a']", "one reel twice"),
        ("[data]\npath = 3", 'a path in "quotes"'),
        ("[output]\ndir = '$SCRATCH/out'", "variables are not expanded"),
        (f"[output]\ndir = '{'a' * 300}'", "too long for a path"),
        ("image = 3", "must be a table"),
    ],
)
def test_mistakes_are_named_with_their_fix(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert message in str(caught.value)


@settings(
    max_examples=200,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from(KEYS),
    st.text(max_size=8) | st.sampled_from(["nan", "-1", "[]", "{a=1}", "1e999", "~no/x"]),
)
def test_any_override_is_taken_or_refused_by_name(tmp_path, key, value):
    try:
        job = read(tmp_path, TEXT, f"{key}={value}")
    except InputError as error:
        assert key.split(".")[0] in str(error)
    else:
        assert key.split(".")[1] in getattr(job, key.split(".")[0]).model_fields_set


def test_the_commented_job_shows_the_true_defaults(tmp_path):
    lines = commented_job().split("\n")
    uncommented = [
        line[2:]
        if line.startswith("# ") and line.split()[2:3] == ["="] and not line.endswith("=")
        else line
        for line in lines
    ]
    assert tomllib.loads("\n".join(uncommented))["image"]["seed"] == 0
    assert (
        read(tmp_path, "\n".join(uncommented)).model_dump()
        == read(tmp_path, "\n".join(lines)).model_dump()
    )


def test_the_job_reference_opens_with_keys_that_exist():
    first = re.findall(r"^\| \[`(\w+)\.(\w+)`\]\(#\1\)", reference_page(), re.MULTILINE)
    assert first and {".".join(key) for key in first} <= set(KEYS)


def test_a_default_that_depends_on_another_key_is_shown_as_an_empty_job_has_it(monkeypatch):
    class Table(Settings):
        """A table."""

        fast: bool = True
        steps: int = Field(default_factory=lambda keys: 30 if keys["fast"] else 60)

    class Job(Settings):
        table: Table = Table()

    monkeypatch.setattr("mpiseis.cli.job.Job", Job)
    monkeypatch.setattr("mpiseis.cli.reference.Job", Job)
    assert commented_job().endswith("# steps = 30") and "| `steps` | `30` |" in reference_page()


def test_the_job_reference_is_what_the_schema_generates():
    assert (ROOT / "docs/job.md").read_text() == reference_page(), "run `make docs/job.md`"


@pytest.mark.parametrize(
    "path", sorted((ROOT / "jobs").rglob("*.toml")), ids=lambda path: path.stem
)
def test_the_shipped_jobs_are_valid_and_write_outside_the_sources(path):
    assert read_job(path).output.dir.resolve().is_relative_to(ROOT / "out")

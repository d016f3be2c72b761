import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiseis.common import InputError
from mpiseis.formats.text import read_text
from tests.formats.saving import saved_with_remark

JOB = '# Données\n[data]\npath = "ligne_été.sgy"\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, end):
    (tmp_path / "job").write_bytes(JOB.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "job") == JOB


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.sampled_from(["a", "été", "Nordsjø/Ål", "São_Paulo", "größe"]), saved_with_remark())
def test_a_short_job_is_the_same_however_it_is_saved(tmp_path_factory, name, save):
    job = f'[data]\npath = "{name}.sgy"\n'
    (path := tmp_path_factory.getbasetemp() / "saved").write_bytes(save(job))
    assert tomllib.loads(read_text(path)) == {"data": {"path": f"{name}.sgy"}}


@pytest.mark.parametrize(
    "content",
    [
        bytes(range(256)),
        bytes(400),
        np.full(200, 1500, "<f4").tobytes(),
        np.linspace(1500, 4000, 200).astype(">f4").tobytes(),
        *(np.random.default_rng(size).bytes(size) for size in (100, 1000, 100_000)),
    ],
    ids=len,
)
def test_binary_content_is_refused(tmp_path, content):
    (tmp_path / "job").write_bytes(content)
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "job")

import pytest

from mpiseis.common.errors import InputError
from mpiseis.formats.text import read_text

JOB = '# Données\n[data]\npath = "ligne_été.sgy"\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, end):
    (tmp_path / "job").write_bytes(JOB.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "job") == JOB


def test_binary_content_is_refused(tmp_path):
    (tmp_path / "job").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "job")

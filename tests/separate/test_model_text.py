import pytest

from ciss.errors import CissError
from ciss.separate.model_file import read_toml


def test_any_line_ends(tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes(b"window_ms = 64\r[[source]]\r\npan = 0.5\n")
    assert read_toml(path) == {"window_ms": 64, "source": [{"pan": 0.5}]}


@pytest.mark.parametrize(
    ("line", "name"),
    [("pan =\u00a01", "no-break space"), ("name = \u201ca\u201d", "quotation mark")],
)
def test_a_character_that_only_looks_right_is_named(tmp_path, line, name):
    path = tmp_path / "model.toml"
    path.write_text(f"[[source]]\n{line}\n", "utf-8")
    with pytest.raises(CissError, match=f"line 2.*{name}"):
        read_toml(path)

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader, pack_blob, pack_signed, pack_text, pack_varint


@given(st.integers(0, 2**63 - 1), st.integers(-(2**62), 2**62 - 1), st.binary(), st.text())
def test_fields_come_back(count, signed, blob, text):
    fields = FieldReader(
        pack_varint(count) + pack_signed(signed) + pack_blob(blob) + pack_text(text)
    )
    assert [fields.varint(), fields.signed(), fields.blob(), fields.text()] == [
        count,
        signed,
        blob,
        text,
    ]
    assert fields.remaining == 0


def test_bytes_are_those_of_the_specification():
    assert pack_varint(44100) == bytes.fromhex("c4d802")
    assert b"".join(map(pack_signed, [0, -1, 1, -2])) == bytes([0, 1, 2, 3])


@pytest.mark.parametrize("data", [b"", b"\x80", b"\xff" * 9 + b"\0", b"\x05abc"])
def test_cut_or_endless_fields_are_refused(data):
    with pytest.raises(FormatError):
        FieldReader(data).blob()

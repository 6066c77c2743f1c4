"""The integers, byte strings and texts from which headers and payloads are built."""

from ciss_bitstream.errors import FormatError

MAX_VARINT_BYTES = 9  # 63 bits


def pack_varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that another byte follows."""
    if not 0 <= value < 1 << 7 * MAX_VARINT_BYTES:
        raise ValueError(f"a varint cannot hold {value}")
    packed = bytearray()
    while value >= 0x80:
        packed.append(value & 0x7F | 0x80)
        value >>= 7
    packed.append(value)
    return bytes(packed)


def pack_signed(value: int) -> bytes:
    """The varints 0, 1, 2, 3, ... stand for 0, -1, 1, -2, ..."""
    return pack_varint(2 * value if value >= 0 else -2 * value - 1)


def pack_blob(data: bytes) -> bytes:
    return pack_varint(len(data)) + data


def pack_text(text: str) -> bytes:
    # A file name that is not valid Unicode reaches Python with lone surrogates in it.
    return pack_blob(text.encode("utf-8", "replace"))


class FieldReader:
    """Reads fields in order from untrusted bytes, and raises FormatError past their end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, count: int) -> bytes:
        if not 0 <= count <= self.remaining:
            raise FormatError("a field runs past the end of its data")
        self.position += count
        return self._data[self.position - count : self.position]

    def rest(self) -> bytes:
        return self.take(self.remaining)

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = 0
        for place in range(MAX_VARINT_BYTES):
            byte = self.byte()
            value |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return value
        raise FormatError(f"a number is longer than {MAX_VARINT_BYTES} bytes")

    def bounded(self, what: str, low: int, high: int) -> int:
        """A varint that must lie from `low` to `high`, both included."""
        return require_within(what, self.varint(), low, high)

    def signed(self) -> int:
        value = self.varint()
        return -(value + 1) // 2 if value & 1 else value // 2

    def blob(self) -> bytes:
        return self.take(self.varint())

    def text(self) -> str:
        return self.blob().decode("utf-8", "replace")


def require_within(what: str, value: int, low: int, high: int) -> int:
    if not low <= value <= high:
        raise FormatError(f"{what} is {value}, outside the limits of {low} to {high}")
    return value

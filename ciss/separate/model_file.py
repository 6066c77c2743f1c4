"""Reading a model from TOML. docs/separate-models.md is the reference."""

import codecs
import difflib
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ciss.arrays import Floats
from ciss.errors import CissError
from ciss.separate import spec
from ciss.separate.spec import LayerSpec, ModelSpec, SourceSpec

ExampleReader = Callable[[str], Sequence[Floats]]

_MAX_FILE_BYTES = 1 << 20
_MODEL_KEYS = ("window_ms", "source")
_SOURCE_KEYS = (
    *("name", "mixing", "rank", "pan", "delay_ms", "fixed_mixing"),
    *("silent_s", "examples", "excitation", "filter"),
)
_LAYER_KEYS = ("spectra", "components", "pitch_hz", "decay_ms", "states", "free")
_LOOKALIKES = re.compile("[\u00a0\u2000-\u200b\u2013\u2014\u2018-\u201e\u202f\u2212\u3000]")
_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Windows editors' byte-order marks, and any line ends, are honoured."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise CissError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > _MAX_FILE_BYTES:
        raise CissError(f"{path}: over 1 MiB, so not a model")
    encoding = next((name for mark, name in _ENCODINGS if data.startswith(mark)), "utf-8-sig")
    try:
        text = re.sub("\r\n?", "\n", data.decode(encoding))
        return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CissError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise CissError(f"{path}: not valid TOML: {error}{_lookalike_hint(text, error)}") from error


def _lookalike_hint(text: str, error: Exception) -> str:
    """Word processors and web pages swap in spaces, quotes and dashes that look like ours."""
    place = re.search(r"at line (\d+)", str(error))
    found = place and _LOOKALIKES.search(text.split("\n")[int(place[1]) - 1])
    return f"; that line has a {unicodedata.name(found[0]).lower()}, so retype it" if found else ""


def parse_model(document: Mapping[str, Any], label: str, read_examples: ExampleReader) -> ModelSpec:
    """Check every key and value. Messages start with `label`."""
    table = _Table(document, label, _MODEL_KEYS)
    entries = table.values.get("source")
    if not isinstance(entries, list | tuple) or not 2 <= len(entries) <= spec.MAX_SOURCES:
        raise table.error(f"needs from 2 to {spec.MAX_SOURCES} sources, each under [[source]]")
    sources = [
        _source(_Table(entry, f"{label}: source {number}", _SOURCE_KEYS), number, read_examples)
        for number, entry in enumerate(entries, 1)
    ]
    names = [source.name for source in sources]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise table.error(f"two sources are called {repeated!r}")
    return ModelSpec(tuple(sources), table.number("window_ms", 16, 512))


def _source(table: "_Table", number: int, read_examples: ExampleReader) -> SourceSpec:
    name = table.values.get("name", f"source{number}")
    if not isinstance(name, str) or not name.strip():
        raise table.wrong("name", "some text in quotes")
    mixing = table.choice("mixing", spec.MIXINGS)
    pan, delay_ms = table.number("pan", -1, 1), table.number("delay_ms", -10, 10)
    fixed_mixing = table.choice("fixed_mixing", (True, False)) or False
    if pan is None and (fixed_mixing or delay_ms is not None):
        raise table.error(f"{'fixed_mixing' if fixed_mixing else 'delay_ms'} needs a pan")
    if delay_ms and mixing == "instantaneous":
        raise table.error('delay_ms needs mixing = "convolutive"')

    paths = table.array("examples")
    if not all(isinstance(path, str) for path in paths):
        raise table.wrong("examples", 'a list of files or folders, such as ["voice.wav"]')
    silences = table.array("silent_s")
    if not all(_is_range(silence, 0, math.inf) for silence in silences):
        raise table.wrong("silent_s", "a list of [start, stop] in seconds, such as [[0, 1.5]]")
    layers = [
        _layer(_Table(table.values.get(key, {}), f"{table.label}: {key}", _LAYER_KEYS), bool(paths))
        for key in ("excitation", "filter")
        if key == "excitation" or key in table.values
    ]
    return SourceSpec(
        name=name,
        layers=tuple(layers),
        mixing="convolutive" if delay_ms else mixing,
        rank=table.choice("rank", spec.RANKS),
        pan=pan,
        delay_ms=delay_ms or 0.0,
        fixed_mixing=fixed_mixing,
        silent_s=tuple(map(tuple, silences)),
        examples=tuple(example for path in paths for example in read_examples(path)),
    )


def _layer(table: "_Table", taught: bool) -> LayerSpec:
    default = LayerSpec()
    spectra = table.choice("spectra", spec.SPECTRA) or default.spectra
    components = table.number("components", int(spectra != "harmonic"), spec.MAX_COMPONENTS)
    if components is not None and components % 1:
        raise table.wrong("components", "a whole number")
    pitch_hz = table.values.get("pitch_hz", default.pitch_hz)
    if not _is_range(pitch_hz, 20, 8000):
        raise table.wrong("pitch_hz", "[lowest, highest], from 20 to 8000")
    if "pitch_hz" in table.values and spectra != "harmonic":
        raise table.error('pitch_hz needs spectra = "harmonic"')
    decay_ms, states = table.number("decay_ms", 1, 500), table.choice("states", spec.STATES)
    if states and decay_ms:
        raise table.error("states and decay_ms cannot be combined")

    absent = {"envelopes": decay_ms is None, "patterns": spectra == "free"}
    parts = [part for part in spec.PARTS if not absent.get(part)]
    free = table.array("free", ["activations"] if taught else sorted(default.free))
    if not all(part in parts for part in free):
        raise table.wrong("free", f"a list of this layer's parts, which are {_listed(parts)}")
    if states and "activations" not in free:
        raise table.error('states need "activations" to be free')
    count = default.components if components is None else int(components)
    return LayerSpec(spectra, count, tuple(pitch_hz), decay_ms, states, frozenset(free))


class _Table:
    """A TOML table that knows where it stands, for messages. An absent key reads as None."""

    def __init__(self, values: object, label: str, keys: Sequence[str]) -> None:
        self.label = label
        if not isinstance(values, Mapping):
            raise self.error(f"must be a table, with keys among {_listed(keys)}")
        self.values = values
        for key in values:
            if key not in keys:
                raise self.error(f"unknown key {key!r}; {_advice(str(key), keys)}")

    def error(self, message: str) -> CissError:
        return CissError(f"{self.label}: {message}")

    def wrong(self, key: str, expected: str) -> CissError:
        return self.error(f"{key} must be {expected}, not {self.values[key]!r}")

    def choice(self, key: str, choices: Sequence[Any]) -> Any:
        value = self.values.get(key)
        # In Python, true equals 1.
        if value is not None and not any(value == c and type(value) is type(c) for c in choices):
            raise self.wrong(key, f"one of {_listed(choices)}")
        return value

    def number(self, key: str, low: float, high: float) -> float | None:
        value = self.values.get(key)
        if value is not None and not _is_within(value, low, high):
            raise self.wrong(key, f"a number from {low} to {high}")
        return value

    def array(self, key: str, default: Sequence[Any] = ()) -> Sequence[Any]:
        value = self.values.get(key, default)
        if not isinstance(value, list | tuple):
            raise self.wrong(key, "a list in square brackets")
        return value


def _is_within(value: object, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _is_range(value: object, low: float, high: float) -> bool:
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    return _is_within(value[0], low, high) and _is_within(value[1], value[0], high)


def _advice(key: str, keys: Sequence[str]) -> str:
    homes = {"above the first [[source]]": _MODEL_KEYS, "directly under [[source]]": _SOURCE_KEYS}
    homes["under [source.excitation] or [source.filter]"] = _LAYER_KEYS
    for home, own in homes.items():
        if key in own:
            return f"it belongs {home}"
    close = difflib.get_close_matches(key.lower(), keys, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the keys here are {_listed(keys)}"


def _listed(choices: Sequence[Any]) -> str:
    return ", ".join(f'"{c}"' if isinstance(c, str) else str(c).lower() for c in choices)

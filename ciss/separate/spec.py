"""What is assumed of each source: the constraints of Ozerov et al. 2012, tables II and III."""

from dataclasses import dataclass

from ciss.arrays import Floats

MAX_SOURCES = 16
MAX_COMPONENTS = 256
MIXINGS = ("instantaneous", "convolutive")
RANKS = (1, "full")
SPECTRA = ("free", "harmonic", "smooth")
STATES = ("gmm", "hmm", "scaled-gmm", "scaled-hmm")
PARTS = ("envelopes", "activations", "weights", "patterns")  # H, G, U and W of equation 12


@dataclass(frozen=True)
class LayerSpec:
    """The excitation or the filter. The defaults are plain NMF."""

    spectra: str = "free"
    components: int = 16  # if harmonic, the noisy ones beside those of the pitches
    pitch_hz: tuple[float, float] = (70.0, 500.0)
    decay_ms: float | None = None
    states: str | None = None
    free: frozenset[str] = frozenset({"activations", "weights"})


@dataclass(frozen=True, eq=False)
class SourceSpec:
    """One source. A `mixing` or `rank` of None is chosen from the mix."""

    name: str
    layers: tuple[LayerSpec, ...] = (LayerSpec(),)
    mixing: str | None = None
    rank: int | str | None = None
    pan: float | None = None
    delay_ms: float = 0.0
    fixed_mixing: bool = False
    silent_s: tuple[tuple[float, float], ...] = ()
    examples: tuple[Floats, ...] = ()  # each (channels, samples), at the mix's rate

    def sounds_like(self, other: "SourceSpec") -> bool:
        """Whether only their directions could tell the two apart."""
        same = self.layers == other.layers and self.silent_s == other.silent_s
        return self is other or (same and not self.examples and not other.examples)


@dataclass(frozen=True)
class ModelSpec:
    """A whole mix. A `window_ms` of None follows the mixing."""

    sources: tuple[SourceSpec, ...]
    window_ms: float | None = None

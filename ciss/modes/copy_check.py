"""What the decoder and a mode tell each other of a mix that is not the encoder's."""

from dataclasses import dataclass, field


@dataclass(kw_only=True)
class CopyCheck:
    """For one segment. A mode reads the fields with no default, and may fill in the others."""

    noise: float  # roughly the copy's error over the mix's power; 0 if it is too small to measure
    faint_power: float  # sound below this is taken for hiss or dither
    top_hz: float  # it holds nothing above this
    held: range  # the samples of the timeline that it can be judged on
    is_edit: bool  # whether the signature shows that it is another edit somewhere
    is_suspect: bool  # whether anything else says that it is not merely lossy

    # The samples of the timeline where it is not the sound that the segment was coded against.
    mismatches: list[range] = field(default_factory=list)
    # What only the copy's lost detail could have shared among the stems, over the mix's energy.
    confusion: float = 0.0
    mono: bool = False  # whether it has lost the difference between left and right

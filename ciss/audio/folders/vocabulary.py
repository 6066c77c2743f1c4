"""What the names of files and folders suggest. Only `is_named_as_mix` decides anything alone."""

import re

_FAMILIES = {
    "drums": "drum kit kick snare hat hihat hh tom cymbal overhead oh perc percussion beat clap",
    "bass": "bass",
    "vocals": "vocal vox voice voc bgv bv bgvox singer choir harmony harmonies",
    "guitars": "guitar gtr git",
    "keys": "key keyboard piano organ rhodes synth pad",
    "orchestra": "string violin viola cello brass horn wind woodwind sax trumpet flute",
    "other": "other fx sfx effect accompaniment instrument music melody",
}
_FAMILY_OF = {word: family for family, words in _FAMILIES.items() for word in words.split()}
_QUALIFIERS = "lead backing background rhythm electric acoustic bowed plucked main extra and group"
# Folders that sort a song's files by kind, and so say nothing of the instruments inside.
_KINDS = (
    "stem multitrack audio file wav wave flac mp aiff ogg bit khz k raw dry wet mono stereo "
    "export bounce bounced render mix mixes mixdown master bus buses busses submix preview"
)
_MIX_NAMES = ("mixture", "mix", "master")
_WHOLE_MIX_WORDS = {*_MIX_NAMES, "mastered", "mixdown", "fullmix", "bounce", "full", "final", "ref"}
_SUBMIX_WORDS = {
    *("instrumental", "inst", "instr", "karaoke", "acapella", "acappella", "cappella", "minus"),
    *("bus", "buss", "submix", "sum", "preview", "snippet", "teaser", "playback", "remix"),
    *("reference", "rough", "demo"),
}
_CUE_WORDS = {"click", "metronome", "cue", "count", "guide", "talkback"}


def words_in(name: str) -> set[str]:
    """The words of a name such as "02_LeadVox (final)", in lower case."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def families_in(name: str) -> set[str]:
    """The families of instruments that a name mentions."""
    forms = {form for word in words_in(name) for form in (word, word.removesuffix("s"))}
    return {_FAMILY_OF[form] for form in forms & _FAMILY_OF.keys()}


def names_a_group(folder_name: str) -> bool:
    """Whether a folder is called after a part of a song, as "02 Lead Vocals" or "Stems" are."""
    known = {*_FAMILY_OF, *_QUALIFIERS.split(), *_KINDS.split()}
    words = words_in(folder_name)
    return bool(words) and all({word, word.removesuffix("s")} & known for word in words)


def names_a_kind(folder_name: str) -> bool:
    return names_a_group(folder_name) and not families_in(folder_name)


def is_named_as_mix(name: str) -> bool:
    return name.casefold() in _MIX_NAMES or name.casefold().endswith(".mix")


def is_stem_file(file_name: str) -> bool:
    return file_name.casefold().endswith((".stem.mp4", ".stem.m4a"))


def suggests_whole_mix(words: set[str]) -> bool:
    return bool(words & _WHOLE_MIX_WORDS)


def suggests_sum(words: set[str]) -> bool:
    return bool(words & (_WHOLE_MIX_WORDS | _SUBMIX_WORDS))


def suggests_cue(words: set[str]) -> bool:
    """Whether it is a track that musicians hear, and a bounce leaves out."""
    return bool(words & _CUE_WORDS)

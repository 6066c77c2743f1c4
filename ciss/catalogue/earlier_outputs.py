"""What an earlier run of a batch left. Only whole files count as finished work."""

from pathlib import Path

from ciss.audio.files.opening import open_track
from ciss.audio.names import printable, system_name
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.stem_file_names import files_by_stem
from ciss.errors import CissError
from ciss.inspection.description import describe

_ENCODE_AGAIN = "delete it to encode the song again"


def check_encoded(path: Path) -> None:
    """Refuse a .ciss file that is not whole, or whose summed mix is not. Neither is replaced."""
    try:
        mix_name = system_name(describe(path).mix.name)
    except CissError as error:
        raise CissError(f"{error}; {_ENCODE_AGAIN}") from error
    if mix_name in (f"{path.stem}.mix.flac", f"{path.stem}.mix.wav"):
        try:
            open_track(path.with_name(mix_name))
        except CissError as error:
            message = f"{printable(path)}: has lost its mix ({error}); {_ENCODE_AGAIN}"
            raise CissError(message) from error


def stems_left(file: CissFile, folder: Path, suffix: str) -> list[str]:
    """The stems that have no file yet. An empty one is deleted, and a damaged one refused."""
    return [
        name
        for name, own in files_by_stem(file.stems, suffix).items()
        if sum(_is_written(folder / each.name) for each in own) < len(own)
    ]


def _is_written(path: Path) -> bool:
    if path.is_file() and not path.stat().st_size:
        path.unlink()
    if not path.is_file():
        return False
    try:
        open_track(path)
    except CissError as error:
        raise CissError(f"{error}; delete it to decode the stem again") from error
    return True

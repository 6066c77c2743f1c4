"""Work for a batch's processes, which must be able to import it."""

import os
import time

from ciss.audio.files.staged_outputs import StagedOutputs
from ciss.catalogue.song_tree import Outcome


def die_by_name(task):
    """The process ends without a word on the song "always", and the first time on "once"."""
    first_attempt = not task.output.exists()
    task.output.touch()
    if task.song == "always" or (task.song == "once" and first_attempt):
        os._exit(1)
    return Outcome(task.song, task.source, task.output, "done")


def write_for_ever(task):
    """The song "quick" ends once the other has begun its file, which it never finishes."""
    if task.song == "quick":
        while not any(task.output.parent.iterdir()):
            time.sleep(0.01)
        return Outcome(task.song, task.source, task.output, "done")
    with StagedOutputs() as outputs:
        outputs.reserve(task.output)
        while True:
            time.sleep(0.01)

"""Work for a batch's processes, which must be able to import it."""

import os

from ciss.catalogue.song_tree import Outcome


def die_by_name(task):
    """The process ends without a word on the song "always", and the first time on "once"."""
    first_attempt = not task.output.exists()
    task.output.touch()
    if task.song == "always" or (task.song == "once" and first_attempt):
        os._exit(1)
    return Outcome(task.song, task.source, task.output, "done")

"""Sound files: opening any of them as a track, and writing them safely."""

"""A song's tags and cover art, read from one format and written into another by mutagen."""

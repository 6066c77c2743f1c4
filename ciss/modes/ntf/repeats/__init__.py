"""Predicting a stem from its own decoded sound elsewhere in the song: the normative part."""

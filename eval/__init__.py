"""Measuring the codec. Run a room's script as `python -m eval.ROOM.SCRIPT`."""

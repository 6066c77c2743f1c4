"""The encoder's choices. None of this is bit-exact, and all of it is free to change."""

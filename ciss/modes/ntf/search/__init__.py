"""The encoder's search. It is free to change: nothing here is part of the format."""

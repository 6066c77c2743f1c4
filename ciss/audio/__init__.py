"""Reading, aligning and writing sound."""

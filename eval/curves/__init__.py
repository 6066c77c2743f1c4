"""Rate-distortion curves: the systems, their points, and the report."""

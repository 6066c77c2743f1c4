"""A song becomes a file: gather, align, run a mode over the segments, report."""

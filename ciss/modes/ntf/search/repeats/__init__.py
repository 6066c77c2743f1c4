"""Finding what repeats: from fingerprints of the stems, to a plan, to each segment's taps."""

"""Source models and their posteriors: arrays in, arrays out, no files."""

"""The lossless mode beside FLAC and WavPack."""

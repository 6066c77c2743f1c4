"""Writing compressed sound: Opus, MP3 and Vorbis by libsndfile, and AAC and ALAC by PyAV."""

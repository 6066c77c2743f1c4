"""An informed source separation codec: a mix and a small file give back the stems."""

"""The .ciss container and its entropy coding: bytes and integers, never audio."""

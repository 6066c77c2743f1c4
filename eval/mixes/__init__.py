"""Mixes that are not the sum of their stems."""

"""Sorting what the user gave into stems and a mix."""

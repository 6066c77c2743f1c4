"""Inputs as studios and tools make them."""

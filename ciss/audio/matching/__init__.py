"""Recognising a mix, and lining it up with its stems or with another copy."""

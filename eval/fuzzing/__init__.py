"""Forged files, fed to all that reads them."""

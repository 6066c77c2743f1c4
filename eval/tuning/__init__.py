"""Fitting the default tables, and searching and checking the tunings."""

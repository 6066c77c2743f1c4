"""Stems into something to hear or to hand on."""

"""The mixer page, and the loopback server that feeds it."""

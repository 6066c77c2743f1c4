"""What every script shares: songs, measures, processes and tables."""

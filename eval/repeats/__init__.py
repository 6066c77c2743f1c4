"""What prediction from other segments gains, and what it costs."""

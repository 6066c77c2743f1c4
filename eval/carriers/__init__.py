"""One file that plays and holds its stems, beside a stem file."""

"""A book: its groups and parts, their runs, and what those add up to."""

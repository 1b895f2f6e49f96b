"""A problem as it was understood, for a person to check: in words, and in tables."""

"""Compilation, elementary functions, least squares and random streams."""

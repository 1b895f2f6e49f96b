"""Compilation, elementary functions, splines, least squares and random streams."""

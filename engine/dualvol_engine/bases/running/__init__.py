"""Splines in the underlying, times functions of a running state."""

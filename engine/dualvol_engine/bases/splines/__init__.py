"""Cubic splines in the underlying, whose expectations are exact."""

"""Cubic splines in the underlying, with exact Gaussian expectations."""

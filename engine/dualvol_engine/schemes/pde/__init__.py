"""Monotone finite differences: the independent check in one and two factors."""

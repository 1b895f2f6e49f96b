"""Compiling kernels before they are needed: all of them, or those of a run that has begun."""

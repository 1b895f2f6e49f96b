"""Lognormal assets, with any contract on all their prices."""

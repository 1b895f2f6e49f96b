"""A contract in a market, and on a grid of dates."""

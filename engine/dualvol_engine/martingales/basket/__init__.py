"""A basket's martingale, from a proxy whose expectation is exact."""

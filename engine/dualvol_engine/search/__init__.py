"""Maximisers: over one date's volatilities, and over a whole path's."""

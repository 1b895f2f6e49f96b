"""Prices with static hedges: the search for their quantities, and the two bounds."""

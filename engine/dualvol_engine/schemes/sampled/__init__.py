"""Schemes for any value function, whose martingale comes from a random cubature."""

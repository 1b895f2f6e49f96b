"""The search for static hedges, and the policies behind it."""

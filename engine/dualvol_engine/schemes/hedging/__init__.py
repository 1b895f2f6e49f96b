"""Finds the quantities of static hedges, and the mixture of policies that bounds their price."""

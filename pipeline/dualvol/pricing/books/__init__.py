"""Prices a book: its runs, the simulation of the whole, and what they add up to."""

"""Splits a book into groups and parts, and says which runs price them."""

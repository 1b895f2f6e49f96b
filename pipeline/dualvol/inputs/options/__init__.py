"""Quotes, option chains and a book's positions."""

"""Whole methods: which parts a trade gets, their sizes, and their work for each pass."""

"""A run through the four passes, and runs made of runs."""

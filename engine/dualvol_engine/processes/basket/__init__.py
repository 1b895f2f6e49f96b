"""A weighted sum of lognormal assets."""

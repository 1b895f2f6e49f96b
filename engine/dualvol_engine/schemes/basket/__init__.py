"""The tight method for weighted sums of lognormal assets."""

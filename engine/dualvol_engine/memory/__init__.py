"""Path dependence: a running state that changes only on fixing dates."""

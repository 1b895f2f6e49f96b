"""A basis in a contract's running state, on top of splines in the underlying."""

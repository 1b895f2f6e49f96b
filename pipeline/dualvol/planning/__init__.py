"""From a problem to its method, grids and block sizes."""

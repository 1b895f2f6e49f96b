"""Any function space in any features, for expectations by cubature."""

"""What the local dual knows of a basket: its adjoint, and where to fence it."""

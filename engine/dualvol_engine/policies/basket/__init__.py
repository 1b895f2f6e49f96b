"""A basket's policy: coordinate sweeps on its Hamiltonian."""

"""General stochastic control problems, given as Python functions."""

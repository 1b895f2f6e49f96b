"""More scenarios for a stored run, from the command line."""

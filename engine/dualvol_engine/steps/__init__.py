"""One step of a problem, from its parts; and the one loop over those steps."""

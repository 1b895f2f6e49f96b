"""The features that multiply a basket's splines."""

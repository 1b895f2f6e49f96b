"""The assets, and the set of models that they may follow."""

"""Methods to compare with: the paper's, finite differences, and plain simulation."""

"""What the dynamics that regress on splines in the underlying have in common."""

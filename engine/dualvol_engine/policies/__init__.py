"""The control that maximises the continuation value."""

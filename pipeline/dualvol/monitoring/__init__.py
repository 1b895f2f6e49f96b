"""A run's progress, time left and bounds so far: for the dashboard, Prometheus and `show`."""

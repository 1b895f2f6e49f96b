"""From per-path values to an interval, and its forms: dataset, JSON and text."""

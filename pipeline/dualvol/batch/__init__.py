"""Many problems side by side on one cluster, and one table of them."""

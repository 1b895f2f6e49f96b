"""What the value is regressed on, and where its training states lie."""

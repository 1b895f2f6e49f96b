"""The asset table, and correlation matrices."""

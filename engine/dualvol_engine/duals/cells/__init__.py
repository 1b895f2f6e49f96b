"""The global dual of one factor, by dynamic programming over cells."""

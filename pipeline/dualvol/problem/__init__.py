"""Problem files: reading and checking them. Imports nothing slow."""

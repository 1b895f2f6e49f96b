"""The local dual: a fenced search, and its audit."""

"""The tight method where the underlying is a Markov state by itself."""

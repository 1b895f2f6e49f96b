"""An underlying that is a Markov state by itself."""

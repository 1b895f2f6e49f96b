"""The dual's search over a whole path's controls, and its audit."""

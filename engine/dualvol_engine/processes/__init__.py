"""How the state moves over one step, and the controls that can move it."""

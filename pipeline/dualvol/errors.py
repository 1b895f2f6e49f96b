"""The two errors that dualvol raises on purpose."""


class InputError(ValueError):
    """A problem, option or store that cannot be used. Nothing has been changed. Exit status 2."""


class RunError(RuntimeError):
    """A run that could not go on. What it had finished is in its store. Exit status 1."""

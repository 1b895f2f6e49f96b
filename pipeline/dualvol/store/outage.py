"""How a failure of a store's server is reported."""

from dualvol.errors import RunError


class ServerError(RunError):
    """The server failed or refused a request. That says nothing about any file."""


class SettingsError(ServerError):
    """It refused because of something that the user gave it: the bucket or the credentials."""

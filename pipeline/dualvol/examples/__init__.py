"""The bundled problem files. The first line of each says what it is."""

from importlib import resources


def examples() -> dict[str, str]:
    """Each example's text, by name."""
    return {name.removesuffix(".toml"): text for name, text in _files(".toml").items()}


def data_files() -> dict[str, str]:
    """The text of each file that an example reads, by its whole name."""
    return _files(".csv")


def _files(suffix: str) -> dict[str, str]:
    files = [each for each in resources.files(__name__).iterdir() if each.name.endswith(suffix)]
    return dict(sorted((each.name, each.read_text("utf-8")) for each in files))

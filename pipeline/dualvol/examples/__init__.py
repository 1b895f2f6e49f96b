"""The bundled problem files. The first line of each says what it is."""

from importlib import resources


def examples() -> dict[str, str]:
    """Each example's text, by name."""
    files = [each for each in resources.files(__name__).iterdir() if each.name.endswith(".toml")]
    return dict(
        sorted((each.name.removesuffix(".toml"), each.read_text("utf-8")) for each in files)
    )

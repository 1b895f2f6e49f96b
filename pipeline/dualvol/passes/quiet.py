"""Keeps a worker from logging the traceback of a failure that the client will explain."""

import logging
import re

_EXPLAINED = re.compile(r"(Run|Damage|Server|Settings)Error\(")


def _is_unexplained(record: logging.LogRecord) -> bool:
    failed = str(record.msg).startswith("Compute Failed")
    return not (failed and any(_EXPLAINED.match(str(each)) for each in record.args or ()))


def quieten_explained_failures() -> None:
    """Local workers share the user's terminal."""
    logging.getLogger("distributed.worker").addFilter(_is_unexplained)

"""The stores that earlier releases wrote."""

import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np

from dualvol import open_run


def _folder(format_version):
    return Path(__file__).parent / "pipeline" / f"format_{format_version}"


def as_released(format_version):
    """By store, what the release that wrote it read back."""
    return json.loads((_folder(format_version) / "as_released.json").read_text())


def extracted(format_version, name, folder):
    with zipfile.ZipFile(_folder(format_version) / f"{name}.zip") as archive:
        archive.extractall(folder)
    return open_run(folder)


def digest_of(dataset):
    arrays = (np.ascontiguousarray(dataset[name].values) for name in sorted(dataset.data_vars))
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:16]

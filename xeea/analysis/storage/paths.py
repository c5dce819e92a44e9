"""Where output goes. A file appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def checked_path(path: Any) -> Path:
    if "://" in os.fspath(path):
        raise ValueError(f"{path} is not on a file system. Save to a disk, and copy it there.")
    resolved = Path(path).expanduser().resolve()
    if not resolved.parent.is_dir():
        raise FileNotFoundError(f"The folder {resolved.parent} does not exist. Create it first.")
    return resolved


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A draft to write, which takes the place of ``path`` if all goes well."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file, or end a store's name in .zarr.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    with tempfile.TemporaryDirectory(".partial", f".{path.name}.", path.parent) as folder:
        yield Path(folder) / path.name
        os.replace(Path(folder) / path.name, path)

"""Where output goes. A file appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xeea.execution.locations import Location


def checked_path(path: Any, storage_options: Mapping[str, Any] | None) -> Location:
    target = Location.of(path, storage_options)
    if not target.is_local:
        return target
    resolved = Path(target.path).resolve()
    if not resolved.parent.is_dir():
        raise FileNotFoundError(f"The folder {resolved.parent} does not exist. Create it first.")
    return Location.of(resolved)


@contextmanager
def replacing(target: Location, overwrite: bool) -> Iterator[Path]:
    """A draft on a disk, which takes the place of ``target`` if all goes well."""
    with target.access.guarded():
        exists = target.exists()
        if exists and target.fs.isdir(target.path):
            raise IsADirectoryError(
                f"{target} is a folder. Name a file, or end a store's name in .zarr."
            )
        if exists and not overwrite:
            raise FileExistsError(f"{target} exists. Pass overwrite=True to replace it.")
        beside = Path(target.path).parent if target.is_local else None
        with tempfile.TemporaryDirectory(".partial", f".{target.name}.", beside) as folder:
            draft = Path(folder) / target.name
            yield draft
            if target.is_local:
                os.replace(draft, target.path)
            else:  # an object store shows an upload only once it is complete
                target.fs.put_file(str(draft), target.path)

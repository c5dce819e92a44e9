"""A file or folder on a disk or wherever fsspec reaches. Its secrets show nowhere."""

import os
import re
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

_SECRET_NAME = re.compile("key|secret|token|pass|credential|sig|auth|connection|cookie", re.I)
_SECRET_IN_URL = re.compile(r"(?<=://)[^/@\s]*:[^/@\s]*(?=@)|(?<=\?)[^/\s]*=\S*")


def _secrets(options: Any, named: bool = False) -> Iterator[str]:
    if isinstance(options, Mapping):
        for name, value in options.items():
            yield from _secrets(value, named or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(options, str):
        yield from [options] if named and len(options) > 3 else _SECRET_IN_URL.findall(options)


class Access:
    """A URL and its ``storage_options``, which every path below it shares."""

    def __init__(self, url: str, options: Mapping[str, Any] | None) -> None:
        if not isinstance(options, Mapping | None):
            raise TypeError("storage_options must be a dictionary, such as {'anon': True}.")
        self.url, self.options = url, dict(options or {})

    def __repr__(self) -> str:
        return f"Access({self.hidden(self.url)!r})"

    def __dask_tokenize__(self) -> str:
        return repr(self)

    def hidden(self, text: str) -> str:
        for secret in _secrets({"": self.url} | self.options):
            text = text.replace(secret, "***")
        return text

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """A library's error may quote what it was given."""
        try:
            yield
        except Exception as error:
            told = "".join(traceback.format_exception(error, limit=0))
            if self.hidden(told) == told:
                raise
            raise OSError(self.hidden(f"{type(error).__name__}: {error}")) from None


class Location(NamedTuple):
    access: Access
    path: str  # as its file system names it

    @classmethod
    def of(cls, given: Any, storage_options: Mapping[str, Any] | None = None) -> "Location":
        url = os.fspath(given)
        if "://" not in url:
            url = Path(url).expanduser().absolute().as_posix()
        access = Access(url, storage_options if "://" in url else None)
        with access.guarded():
            try:
                path = fsspec.url_to_fs(url, **access.options)[1]
            except ImportError as error:
                raise ValueError(
                    f"{access.hidden(url)} needs a package that is not installed: {error}"
                ) from error
        return cls(access, path.rstrip("/") or "/")

    @property
    def fs(self) -> Any:
        return fsspec.url_to_fs(self.access.url, **self.access.options)[0]

    @property
    def is_local(self) -> bool:
        return "://" not in self.access.url or isinstance(self.fs, LocalFileSystem)

    @property
    def url(self) -> str:
        return self.path if self.is_local else str(self.fs.unstrip_protocol(self.path))

    @property
    def name(self) -> str:
        return self.path.partition("?")[0].rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.name)[1]

    def __str__(self) -> str:
        return self.access.hidden(self.url)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __truediv__(self, name: str) -> "Location":
        return self._replace(path=f"{self.path}/{name}")

    def ending_in(self, ending: str) -> "Location":
        return self._replace(path=self.path + ending)

    def exists(self) -> bool:
        self.fs.invalidate_cache()
        return bool(self.fs.exists(self.path))

    def sizes(self) -> dict[str, int]:
        """Of the files below it, by their paths from here, as they are now."""
        found = self.fs.find(self.path, detail=True) if self.exists() else {}
        start = len(self.path.lstrip("/")) + 1
        return {path.lstrip("/")[start:]: info["size"] for path, info in found.items()}

    def read(self) -> bytes:
        return bytes(self.fs.cat_file(self.path))

    def read_ranges(self, ranges: Sequence[tuple[str, int, int]]) -> list[bytes]:
        """Each a path on its file system, a start and an end; at once, where that is possible."""
        found = self.fs.cat_ranges(*map(list, zip(*ranges, strict=True))) if ranges else []
        if errors := [one for one in found if isinstance(one, Exception)]:
            raise errors[0]
        return list(found)

    def make_folder(self) -> None:
        if not self.fs.async_impl:  # an object store has none, and would make a bucket
            self.fs.makedirs(self.path, exist_ok=True)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Into this folder. Each file appears whole or not at all."""
        if not self.is_local:
            self.fs.pipe({f"{self.path}/{name}": content for name, content in files.items()})
            return
        for name, content in files.items():
            draft = Path(f"{self.path}/{name}.{os.urandom(4).hex()}.draft")
            draft.write_bytes(content)
            os.replace(draft, f"{self.path}/{name}")

    def remove(self) -> None:
        if self.exists():
            self.fs.rm(self.path, recursive=True)

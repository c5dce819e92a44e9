"""Where the values lie in a file of netCDF's classic formats, by Unidata's specification.

The netCDF library reads only disks, h5py only netCDF-4, and SciPy every value at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

from xeea.execution.locations import Location

_TYPES = (None, "i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")


class Variable(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict[str, Any]
    dtype: np.dtype
    begin: int
    stride: int  # bytes from one entry of the first dimension to the next

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape[1:])

    def read(self, location: Location, key: tuple[Any, ...]) -> np.ndarray:
        """Whole entries of the first dimension, in one request if little else lies between them."""
        rows = np.arange(self.shape[0] if self.shape else 1)[key[:1]]
        starts, size = (self.begin + self.stride * rows.ravel()).tolist(), self.row_bytes
        if starts and max(starts) - min(starts) < (1.1 * size + 2**14) * len(starts):
            span = location.fs.cat_file(location.path, start=min(starts), end=max(starts) + size)
            parts = [span[at : at + size] for at in np.subtract(starts, min(starts))]
        else:
            parts = location.read_ranges([(location.path, at, at + size) for at in starts])
        values = np.frombuffer(b"".join(parts), self.dtype).reshape(rows.shape + self.shape[1:])
        return values[..., *key[1:]].astype(self.dtype.newbyteorder("="))


class _Lazy(xr.backends.BackendArray):
    def __init__(self, location: Location, variable: Variable) -> None:
        self.location, self.variable = location, variable
        self.shape, self.dtype = variable.shape, variable.dtype.newbyteorder("=")

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key,
            self.shape,
            indexing.IndexingSupport.BASIC,
            lambda basic: self.variable.read(self.location, basic).reshape(
                np.broadcast_to(0, self.shape)[basic].shape
            ),
        )


class Layout(NamedTuple):
    attrs: dict[str, Any]
    variables: dict[str, Variable]

    def as_dataset(self, location: Location) -> xr.Dataset:
        lazy = {
            name: xr.Variable(v.dims, indexing.LazilyIndexedArray(_Lazy(location, v)), v.attrs)
            for name, v in self.variables.items()
        }
        return xr.Dataset(lazy, attrs=self.attrs)


def read_header(file: Any) -> Layout | None:
    """None, with the file at its start, if it is of another format."""
    magic = file.read(4)
    if magic[:3] != b"CDF":
        file.seek(0)
        return None

    def number(size: int = 8 if magic[3] == 5 else 4) -> int:
        if len(content := file.read(size)) < size:
            raise ValueError("its header ends early")
        return int.from_bytes(content, "big")

    def padded(size: int) -> bytes:
        return bytes(file.read(size + -size % 4)[:size]) if size else b""

    def entries() -> range:
        number(4)  # the list's tag
        return range(number())

    def attributes() -> dict[str, Any]:
        found = {}
        for _ in entries():
            name, dtype = padded(number()).decode(), np.dtype(_TYPES[number(4)])
            content = padded(number() * dtype.itemsize)
            values = np.frombuffer(content, dtype).astype(dtype.newbyteorder("="))
            text = content.rstrip(b"\0").decode(errors="replace") if dtype.kind == "S" else None
            found[name] = text if text is not None else values[0] if len(values) == 1 else values
        return found

    n_records = number()
    sizes = {padded(number()).decode(): number() for _ in entries()}  # 0 is the record's
    attrs, variables, names = attributes(), {}, list(sizes)
    for _ in entries():
        name, dims = padded(number()).decode(), tuple(names[number()] for _ in range(number()))
        own, dtype, _ = attributes(), np.dtype(_TYPES[number(4)]), number()
        shape, begin = tuple(sizes[d] or n_records for d in dims), number(4 if magic[3] == 1 else 8)
        variables[name] = Variable(dims, shape, own, dtype, begin, 0)
    rows = {n: v.row_bytes for n, v in variables.items() if v.dims and not sizes[v.dims[0]]}
    record = sum(size + -size % 4 * (len(rows) > 1) for size in rows.values())
    for name, v in variables.items():
        variables[name] = v = v._replace(stride=record if name in rows else v.row_bytes)
        if all(v.shape) and v.begin + v.stride * ((*v.shape, 1)[0] - 1) + v.row_bytes > file.size:
            raise ValueError(f"{name} ends early")
    return Layout(attrs, variables)

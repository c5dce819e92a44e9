"""S3, by moto's server on loopback, with dummy keys and no metadata service."""

import logging
from pathlib import Path

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import xeea
from tests.analysis.storage.test_stages import RUNS, daily, file_name, maxima, study
from xeea.execution.locations import Location

SECRET = "a-dummy-secret"


@pytest.fixture(scope="module")
def options():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        given = {"key": "a-dummy-key", "secret": SECRET, "endpoint_url": endpoint}
        fsspec.filesystem("s3", **given).mkdir("bucket")
        yield given
        server.stop()


def test_a_study_from_a_bucket_into_a_bucket(options, tmp_path):
    fs = fsspec.filesystem("s3", **options)
    for run, kind in zip(RUNS, ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", None], strict=True):
        path = tmp_path / file_name(*run, "0.nc" if kind else "0.zarr")
        if kind:
            records = ["time"] * (kind == "NETCDF3_64BIT")
            RUNS[run].to_netcdf(path, format=kind, unlimited_dims=records)
        else:
            RUNS[run].to_zarr(path, zarr_format=2)
        fs.put(str(path), f"bucket/cmip/{path.name}", recursive=True)
    result, remote = (
        study(maxima("s3://bucket/cmip", storage_options=options)),
        {"storage_options": options},
    )
    result.eea.save("s3://bucket/out/a.zarr", **remote)
    stored = xr.open_zarr("s3://bucket/out/a.zarr", **remote).compute()
    xr.testing.assert_allclose(stored, study(maxima(tmp_path)).compute())
    stored.eea.save("s3://bucket/out/a.nc", **remote)
    stored.eea.export("s3://bucket/out/a.csv", **remote)
    stored.isel(lat=0, lon=0).eea.report("s3://bucket/out/a.html", **remote)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        stored.eea.save("s3://bucket/out/a.nc", **remote)
    names = sorted(Path(name).name for name in fs.ls("bucket/out", refresh=True))
    assert names == ["a.csv", "a.html", "a.nc", "a.zarr"]
    indexes = [path.read_bytes() for path in Path(dask.config.get("xeea.index")).iterdir()]
    shown = repr((result, dict(result.status.data.dask))).encode()
    for content in *fs.cat(fs.find("bucket/out")).values(), *indexes, shown:
        assert SECRET.encode() not in content


def test_no_reader_opens_a_store_that_is_half_replaced(options, monkeypatch):
    url, remote = "s3://bucket/replaced.zarr", {"storage_options": options}
    old, new = (daily(seed, n_years=1).chunk(lat=1) for seed in (0, 1))
    old.eea.save(url, **remote)
    fs = fsspec.filesystem("s3", **options)
    original, steps = fs.copy, []

    def copy(sources, targets):
        with pytest.raises((FileNotFoundError, ValueError)):
            xr.open_zarr(url, **remote)
        steps.append(targets)
        if len(steps) == 3:
            raise KeyboardInterrupt
        original(sources, targets)

    monkeypatch.setattr(fs, "copy", copy)
    with pytest.raises(KeyboardInterrupt):
        new.eea.save(url, overwrite=True, **remote)
    with pytest.warns(xeea.XeeaWarning, match="reusing 3 of its 3"):
        new.eea.save(url, **remote)
    np.testing.assert_array_equal(xr.open_zarr(url, **remote).tasmax, new)


def test_errors_and_names_keep_secrets():
    location = Location.of("memory://folder/a.nc?token=12345", {"auth": {"password": SECRET}})
    assert "12345" not in f"{location} {location!r} {location.access!r}"
    with pytest.raises(OSError, match=r"KeyError: .*refused \*\*\*"), location.access.guarded():
        raise KeyError(f"refused {SECRET}")

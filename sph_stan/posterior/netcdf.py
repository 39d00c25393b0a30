"""Datasets as the groups of a netCDF file, with a failed write kept from HDF5.

HDF5 cannot close a file that it could not write, and then crashes the process. Building the file
in memory would avoid that, but would hold a large fit twice.
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import xarray as xr

# HDF5 reads back only its own records, which are smaller than this. Larger writes are arrays.
_LARGEST_RECORD = 2**22


def write_groups(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    """Write each dataset as a group of one file.

    If a write fails, its OSError is raised once HDF5 has let go of the file.
    """
    with _PatientFile(path) as file, h5netcdf.File(file, "w") as root:
        for name, dataset in groups.items():
            dataset.dump_to_store(xr.backends.H5NetCDFStore(root.create_group(name), mode="w"))
    if file.failure:
        raise file.failure


class _PatientFile(io.FileIO):
    """A file that hides a failed write from HDF5.

    After a `failure` it leaves the disk alone, and keeps in memory what may be read back.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self.unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any, /) -> int:
        view, start, done = memoryview(data).cast("B"), self.tell(), 0
        try:
            while not self.failure and done < len(view):
                done += super().write(view[done:])
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
        if self.failure:
            if len(view) <= _LARGEST_RECORD:
                self.unwritten.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        end, count = start + len(view), super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for place, data in self.unwritten:
            first, last = max(start, place), min(end, place + len(data))
            if first < last:
                view[first - start : last - start] = data[first - place : last - place]
        self.seek(end)
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        size = self.tell() if size is None else size
        try:
            if not self.failure:
                super().truncate(size)
        except OSError as error:
            self.failure = error
        return size

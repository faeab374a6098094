"""The arrays of a saved file. Their shapes are checked against its size before they are read."""

import math
import os
import zipfile
from typing import NamedTuple

import numpy as np

#: Deflate can expand by no more than this ratio.
LARGEST_EXPANSION = 1032


class ArrayHeader(NamedTuple):
    """What an array claims to be."""

    shape: tuple[int, ...]
    dtype: np.dtype


class Arrays:
    """The arrays in an open archive, by number; and any that a migration has added."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._read: dict[int, np.ndarray] = {}
        assert archive.fp is not None
        room = os.fstat(archive.fp.fileno()).st_size
        for member in archive.infolist():
            room -= member.compress_size
            if room < 0 or member.file_size > LARGEST_EXPANSION * (member.compress_size + 1):
                raise ValueError(f"{member.filename} claims more bytes than the file can hold")

    def header(self, number: int) -> ArrayHeader:
        """Return an array's shape and type, if the archive has just the bytes that they need."""
        if number in self._read:
            return ArrayHeader(self._read[number].shape, self._read[number].dtype)
        member, npy = self._archive.getinfo(f"{number}.npy"), np.lib.format
        with self._archive.open(member) as file:
            first = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                file
            )
            room = member.file_size - file.tell()
        if (
            min(shape, default=0) < 0
            or not dtype.itemsize
            or math.prod(shape) * dtype.itemsize != room
        ):
            raise ValueError(f"{member.filename} claims the shape {shape}, but has {room:,} bytes")
        return ArrayHeader(shape, dtype)

    def __getitem__(self, number: int) -> np.ndarray:
        if number not in self._read:
            self.header(number)
            with self._archive.open(f"{number}.npy") as file:
                self._read[number] = np.lib.format.read_array(file, allow_pickle=False)
                # The checksum is tested only when the end is read.
                file.read()
        return self._read[number]

    def add(self, array: np.ndarray) -> list[object]:
        """Hold an array that is not in the archive, and return its node."""
        number = min([0, *self._read]) - 1
        self._read[number] = np.ascontiguousarray(array)
        return ["array", number]

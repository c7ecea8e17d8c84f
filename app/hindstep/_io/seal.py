"""A seal is a last line that holds the checksum of all the bytes before it.

HDF5 ignores what follows the end of its data. So a sealed file still opens in any reader, and damage to
it can be found before HDF5, which may crash or hang on damaged metadata, reads any of it.
"""

import os
import zlib
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hindstep._errors import InputError, collectively, on_root
from hindstep._io.writing import reading, writing
from hindstep._mesh.rows import CHECKSUM_MODULUS, checksum

_LABEL = b"\nhindstep checksum "
_BLOCK_BYTES = 2**20


def _seal_of(total: int) -> bytes:
    return _LABEL + b"%016x\n" % total


_SEAL_BYTES = len(_seal_of(0))


class BrokenSeal(InputError):
    """A file is no longer what was sealed."""


def add_seal(comm: MPI.Comm, path: Path) -> None:
    """Append the seal to a file that all ranks have finished writing. This is collective."""

    def append(seal: bytes) -> None:
        with writing(path), path.open("ab") as file:
            file.write(seal)

    length, _ = on_root(comm, lambda: _length_and_end(path))
    seal = _seal_of(_file_checksum(comm, path, length))
    on_root(comm, lambda: append(seal))


def check_seal(comm: MPI.Comm, path: Path) -> bool:
    """Return whether a file has a seal, and raise `BrokenSeal` if that does not fit. This is collective."""
    length, end = on_root(comm, lambda: _length_and_end(path))
    if not end.startswith(_LABEL):
        return False
    if end != _seal_of(_file_checksum(comm, path, length - _SEAL_BYTES)):
        raise BrokenSeal("its bytes do not match their checksum")
    return True


def _length_and_end(path: Path) -> tuple[int, bytes]:
    """Return the length of a file, and the bytes at its end that a seal would take."""
    with reading(path), path.open("rb") as file:
        length = file.seek(0, os.SEEK_END)
        file.seek(max(length - _SEAL_BYTES, 0))
        return length, file.read()


def _file_checksum(comm: MPI.Comm, path: Path, length: int) -> int:
    """Return the checksum of the first `length` bytes. The ranks share the blocks, to read them at once."""
    starts = np.array_split(np.arange(0, length, _BLOCK_BYTES), comm.size)[comm.rank]
    block_checksums = np.zeros((len(starts), 1), np.uint32)
    with collectively(comm), reading(path), path.open("rb") as file:
        for index, start in enumerate(starts):
            file.seek(start)
            block_checksums[index] = zlib.crc32(file.read(min(_BLOCK_BYTES, length - start)))
    return comm.allreduce(checksum(starts, block_checksums)) % CHECKSUM_MODULUS

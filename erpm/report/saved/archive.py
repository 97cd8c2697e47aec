"""The container: a ZIP file with one JSON document and arrays in NumPy's format."""

import hashlib
import io
import json
import math
import os
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from erpm.report.files import replacing

DOCUMENT = "erpm.json"
PLAIN_KINDS = "biufUSMm"  # dtypes whose bytes are only data
_CHUNK = 1 << 20  # bytes inflated at once
# A document is under 100 times its packed size, unless it is small: padding packs 1,000 to 1.
_MOST_PACKING, _SMALL_DOCUMENT = 200, 1 << 24


class DamagedError(Exception):
    """The content breaks a rule of the format."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise DamagedError(complaint)


class Writer:
    """Collects arrays, each distinct one once."""

    def __init__(self) -> None:
        self._members: dict[bytes, tuple[str, bytes]] = {}
        self.written_as_text: set[str] = set()  # types of value that the format lacks

    def add(self, array: np.ndarray) -> str:
        buffer = io.BytesIO()
        npy.write_array(buffer, array.copy(order="C"), version=(1, 0), allow_pickle=False)
        content = buffer.getvalue()
        member = f"arrays/{len(self._members)}.npy", content
        return self._members.setdefault(hashlib.sha256(content).digest(), member)[0]

    def write(self, path: str | os.PathLike[str], document: dict[str, Any]) -> None:
        text = json.dumps(document, allow_nan=False, indent=1)
        with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, content in [(DOCUMENT, text.encode()), *self._members.values()]:
                # ZipInfo's date is constant, so that equal results give equal files.
                info = zipfile.ZipInfo(name)
                info.external_attr = 0o644 << 16
                archive.writestr(info, content, zipfile.ZIP_DEFLATED)


class Reader:
    """Reads members, which checks their checksums. Nothing is extracted to disk."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._arrays: dict[str, np.ndarray] = {}

    def document(self) -> Any:
        member = self._archive.getinfo(DOCUMENT)
        most = max(_SMALL_DOCUMENT, _MOST_PACKING * member.compress_size)
        require(member.file_size <= most, "its JSON is far larger than any that erpm writes")
        with self._archive.open(member) as file:
            return json.loads(_read_bytes(file, member.file_size))

    def array(self, name: object) -> np.ndarray:
        if not isinstance(name, str):
            raise DamagedError(f"{name!r:.40} does not name an array")
        if name not in self._arrays:
            try:
                member = self._archive.getinfo(name)
            except KeyError:
                raise DamagedError(f"the array {name!r:.40} is missing") from None
            with self._archive.open(member) as file:
                self._arrays[name] = _read_array(file, member.file_size)
        return self._arrays[name]


def _read_bytes(file: IO[bytes], size: int) -> bytearray:
    """Read a member's last `size` bytes. Asked for all at once, zipfile inflates without limit."""
    content = bytearray()
    while chunk := file.read(_CHUNK):
        content += chunk
    require(len(content) == size, "a member is not as long as it says")
    return content


def _read_array(file: IO[bytes], member_size: int) -> np.ndarray:
    """Read an array, after checking that its header describes the bytes that follow."""
    require(npy.read_magic(file) == (1, 0), "an array has an unknown layout")
    shape, by_columns, dtype = npy.read_array_header_1_0(file)
    require(dtype.kind in PLAIN_KINDS, "an array holds Python objects or records")
    size = math.prod(shape) * dtype.itemsize
    require(size == member_size - file.tell(), "an array is not as long as it says")
    flat = np.frombuffer(_read_bytes(file, size), dtype)
    array = flat.reshape(shape, order="F" if by_columns else "C")
    return array.astype(dtype.newbyteorder("="), order="C", copy=False)

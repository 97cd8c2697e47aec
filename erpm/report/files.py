"""Writing a file so that a failure leaves the old one whole."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from erpm.errors import ERPMError


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ERPMError(f"path must be the name of a file, not {path!r}.")
    return Path(path).expanduser()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only once it is complete and on disk."""
    target = as_path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise ERPMError(f"Cannot write {path}: it is a folder or a device. Give a file's name.")
    # Renaming would replace even a read-only file, which nothing else that writes files does.
    as_this_user = os.access in os.supports_effective_ids
    if target.exists() and not os.access(target, os.W_OK, effective_ids=as_this_user):
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    draft = target.with_name(f".erpm-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None or str(error.filename) not in (str(draft), "None"):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # and not the draft's name
    finally:
        with suppress(OSError):
            draft.unlink()

"""Reading with a size limit, and writing that never leaves half a file."""

from __future__ import annotations

import os
import secrets
from pathlib import Path

from iqcpep.base.errors import FileFormatError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    with open(path, "rb") as file:
        data = b"" if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
        if max(len(data), os.fstat(file.fileno()).st_size) > limit:
            raise FileFormatError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    return data


def check_folder(path: PathLike) -> None:
    """Refuse a path that cannot be written because its folder is missing."""
    if not Path(path).parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if Path(path).is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace `path` in one step; a failure leaves the old file as it was."""
    check_folder(path)
    target = Path(path).resolve()
    data = content.encode() if isinstance(content, str) else content
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device cannot be replaced
        Path(path).write_bytes(data)
        return
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        with open(scratch, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)

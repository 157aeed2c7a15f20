"""Replace a file so that a failure loses nothing, and nobody gains access to it."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from bifurc import _paths
from bifurc._paths import PathLike


def check_target(path: PathLike) -> Path:
    """Where the path leads, if a file may be written there."""
    target = _paths.local(path)
    if not target.resolve().parent.is_dir() and not target.exists():
        raise FileNotFoundError(f"The folder {str(Path(path).parent)!r} does not exist. Create it, or save elsewhere.")
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not os.access(target if target.exists() else target.resolve().parent, os.W_OK):
        raise PermissionError(f"{str(path)!r} may not be written. Change its permissions, or save elsewhere.")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A scratch file that takes the place of `path`, and its permissions, only once it is complete."""
    target = check_target(path)
    if target.exists() and not target.is_file():  # a pipe or a device must stay what it is
        with target.open("wb") as stream:
            yield stream
        return
    target, old = target.resolve(), target.stat() if target.exists() else None
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        scratch.touch(0o666 if old is None else 0o600, exist_ok=False)
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            _inherit_access(scratch, old)
        os.replace(scratch, target)
    except OSError as error:
        reason = f"{error.strerror or error}. Nothing was changed there: make room, or save elsewhere"
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def _inherit_access(file: Path, old: os.stat_result) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):  # only an administrator may give a file away
            os.chown(file, old.st_uid, -1)
        with contextlib.suppress(OSError):
            os.chown(file, -1, old.st_gid)
        if file.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG  # those rights were meant for another group
    with contextlib.suppress(OSError):  # some file systems have no modes
        file.chmod(mode)

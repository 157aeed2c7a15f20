"""Replace a file so that a failure loses nothing, and nobody gains access to it."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch file that takes the place of `path`, and its permissions, only once it is complete."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(Path(path).parent)!r} does not exist. Create it, or save elsewhere.")
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    old = target.stat() if target.exists() else None
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        scratch.touch(0o666 if old is None else 0o600, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
        if old is not None:
            _inherit_access(scratch, old)
        os.replace(scratch, target)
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

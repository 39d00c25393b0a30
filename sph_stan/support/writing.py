"""Write a file whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ANYONE_WRITES = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_writable(path: Path) -> None:
    """Raise an OSError if `path` is a folder or is read-only.

    The mode is checked, since renaming over a read-only file succeeds, as does any write by root.
    """
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if not path.exists():
        folder = path.resolve().parent
        if folder.is_dir() and not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, "its folder is read-only")
    elif not (path.stat().st_mode & _ANYONE_WRITES and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write to, which replaces `path` if the block ends without an error.

    The draft has the same name, from which libraries take the format and the compression.
    """
    path = Path(path).expanduser()
    check_writable(path)
    target = path.resolve()
    can_rename = not path.exists() or (path.is_file() and os.access(target.parent, os.W_OK))
    if not can_rename:
        with tempfile.TemporaryDirectory() as elsewhere:
            yield Path(elsewhere, path.name)
            _copy_into(Path(elsewhere, path.name), path)
        return
    folder = target.with_name(f".{secrets.token_hex(8)}.part")
    draft, old = folder / path.name, target.stat() if target.exists() else None
    folder.mkdir()
    try:
        draft.touch(mode=0o600 if old else 0o666)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            _keep_access(draft, old)
        try:
            os.replace(draft, target)
        except OSError as error:
            # A file that is mounted on its own, or is another user's in a shared folder.
            if not old or error.errno not in (errno.EBUSY, errno.EPERM):
                raise
            _copy_into(draft, target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _keep_access(draft: Path, old: os.stat_result) -> None:
    """Give the draft the old file's owner, group and mode, as far as that is allowed."""
    if hasattr(os, "chown"):
        with suppress(OSError):  # only root may give a file away, so the group goes first
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))


def _copy_into(draft: Path, target: Path) -> None:
    """Copy the draft's bytes into a pipe, a device or a file that cannot be renamed over."""
    is_file = target.is_file()
    if is_file:
        _make_room(target, draft.stat().st_size)
    with draft.open("rb") as source, target.open("rb+" if is_file else "wb") as file:
        shutil.copyfileobj(source, file)
        if is_file:
            file.truncate()


def _make_room(target: Path, size: int) -> None:
    """Grow the file to `size`, so that a full disk shows before any old byte is overwritten."""
    before, block = target.stat().st_size, 2**20
    try:
        with target.open("ab") as file:
            for start in range(before, size, block):
                file.write(bytes(min(block, size - start)))
    except OSError:
        os.truncate(target, before)
        raise

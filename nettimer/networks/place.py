"""Where the history is kept, and whose it is."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

Choice = bool | str | os.PathLike[str]  # none, the usual file, or that one
SETTING = "NETTIMER_HISTORY"


def _sudoer() -> tuple[int, int] | None:
    if sys.platform == "win32" or os.geteuid():
        return None
    user, group = (os.environ.get(name, "") for name in ("SUDO_UID", "SUDO_GID"))
    if not (user.isdecimal() and int(user)):
        return None
    return int(user), int(group if group.isdecimal() else user)


def _home() -> Path:
    """sudo sets HOME to root's."""
    if sys.platform != "win32" and (sudoer := _sudoer()):
        import pwd

        with contextlib.suppress(KeyError):
            return Path(pwd.getpwuid(sudoer[0]).pw_dir)
    return Path(os.path.expanduser("~"))


def _usual() -> Path:
    setting, folder = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("XDG_STATE_HOME", "Library/Application Support"),
    }.get(sys.platform, ("XDG_STATE_HOME", ".local/state"))
    named = Path(os.environ.get(setting, ""))
    return (named if named.is_absolute() else _home() / folder) / "nettimer/history.db"


def file(choice: Choice) -> Path | None:
    """None where history is off."""
    if choice is True:
        choice = os.environ.get(SETTING, _usual())
    return Path(choice).absolute() if choice else None


@contextlib.contextmanager
def as_owner(path: Path) -> Iterator[None]:
    """Under sudo, act as the user: files are then theirs, and no link of theirs misleads root.

    Root acts only on a file that was named, in a folder that the user cannot write.
    """
    if sys.platform == "win32" or not (sudoer := _sudoer()):
        yield
        return
    folder, is_named = next(filter(os.path.exists, path.parents)), path != _usual()
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.setegid, os.getegid())
        os.setegid(sudoer[1])
        cleanup.callback(os.seteuid, 0)
        os.seteuid(sudoer[0])
        if is_named and not os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
            cleanup.close()
        yield


def create(path: Path) -> None:
    """Empty, and for its owner's eyes only, unless it exists."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        if sys.platform != "win32" and (sudoer := _sudoer()):
            os.chown(path, *sudoer, follow_symlinks=False)

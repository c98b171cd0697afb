"""Failures that reach the user as one line and an exit status."""

import errno

NO_MEMORY = "out of memory. Close other programs, or narrow a capture with --host or --jobs 1."


class NettimerError(Exception):
    """The job failed. `code` is stable for programs; the message names cause and remedy."""

    exit_status = 1

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message


class InputError(NettimerError):
    """Bad usage or unreadable input."""

    exit_status = 2


def is_out_of_memory(error: BaseException) -> bool:
    """A library that finds no room to load fails as an import."""
    if isinstance(error, ImportError):
        return "failed to map segment" in str(error)
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def unwritable(path: object, error: OSError) -> InputError:
    return InputError(
        "unwritable", f"cannot write {path}: {error.strerror or error}. Choose another place."
    )

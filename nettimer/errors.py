"""Failures that reach the user as one line and an exit status."""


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


def unwritable(path: object, error: OSError) -> InputError:
    return InputError(
        "unwritable", f"cannot write {path}: {error.strerror or error}. Choose another place."
    )

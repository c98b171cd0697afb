"""Write a file whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from nettimer.errors import unwritable


@contextlib.contextmanager
def writing(path: str | os.PathLike[str], binary: bool = False) -> Iterator[IO[Any]]:
    target = Path(path)
    # A pipe or device is written in place; renaming onto it would replace it.
    in_place = target.exists() and not target.is_file()
    target = target if in_place else target.resolve()
    draft = target if in_place else target.with_name(f".{target.name[:200]}.{os.getpid()}.part")
    try:
        with (
            open(draft, "wb") if binary else open(draft, "w", encoding="utf-8", newline="") as file
        ):
            yield file
        if not in_place:
            os.replace(draft, target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if not in_place:
            with contextlib.suppress(OSError):
                draft.unlink()

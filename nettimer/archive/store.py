"""One JSON result a capture, with a stamp of what it was made from."""

import dataclasses
import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from nettimer import atomic
from nettimer.errors import unwritable
from nettimer.passive.options import Options
from nettimer.result import Result
from nettimer.version import __version__


def stamp(file: str, options: Options) -> dict[str, Any] | None:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return {
        "size_bytes": status.st_size,
        "modified_ns": status.st_mtime_ns,
        "options": json.loads(json.dumps(dataclasses.asdict(options))),
        "version": __version__,
    }


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(folder, error) from None

    def _place(self, file: str) -> Path:
        """The hash keeps apart captures of one name in different folders."""
        digest = hashlib.sha256(os.fsencode(os.path.abspath(file))).hexdigest()[:12]
        name = re.sub(r"[^\w.+-]", "_", os.path.basename(file), flags=re.ASCII)[:100]
        return self._folder / f"{name}.{digest}.json"

    def load(self, file: str, expected: dict[str, Any] | None) -> Result | None:
        try:
            document = json.loads(self._place(file).read_bytes())
            return Result.from_dict(document) if document["made_from"] == expected else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None  # missing or spoilt, so it is made again

    def save(self, file: str, made_from: dict[str, Any] | None, result: Result | None) -> None:
        """A failure is not kept, so the next run tries the file again."""
        if result:
            with atomic.writing(self._place(file)) as out:
                json.dump({**result.to_dict(), "file": file, "made_from": made_from}, out)

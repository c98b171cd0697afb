"""Whole results, held in a temporary file: an archive's paths may not fit in memory."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence

from nettimer.errors import unwritable
from nettimer.result import FileResult

_IN_MEMORY_BYTES = 20_000_000


class Spool:
    """They go in as they finish, and come out in the order of `files`."""

    def __init__(self, files: Sequence[str]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._offsets = dict.fromkeys(files, 0)

    def add(self, file_result: FileResult) -> None:
        try:
            self._offsets[file_result.file] = self._file.seek(0, 2)
            pickle.dump(file_result, self._file)
        except OSError as error:
            raise unwritable(tempfile.gettempdir(), error) from None

    def __iter__(self) -> Iterator[FileResult]:
        for offset in self._offsets.values():
            self._file.seek(offset)
            yield pickle.load(self._file)

"""Analyse many captures: in parallel, resumably, and so that one bad file costs only itself."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from nettimer.archive import runners
from nettimer.archive.store import Store, stamp
from nettimer.capture import files as capture_files
from nettimer.errors import InputError
from nettimer.passive.options import Options
from nettimer.result import Archive, FileResult

_SUFFIXES = (".pcap", ".cap", ".dmp", ".ntar", ".snoop", ".erf")


def _below(folder: str, warnings: list[str]) -> Iterator[str]:
    def unreadable(error: OSError) -> None:
        warnings.append(f"Cannot list {error.filename}: {error.strerror}.")

    others = 0
    for parent, folders, names in os.walk(folder, onerror=unreadable):
        folders.sort()
        for path in (os.path.join(parent, name) for name in sorted(names)):
            name = os.path.basename(path).lower()
            if not os.path.isfile(path) or name.endswith((".json", ".part")):
                continue
            if any(suffix in name for suffix in _SUFFIXES) or capture_files.is_capture(path):
                yield path
            else:
                others += 1
    if others:
        warnings.append(f"Passed over {others} of the files in {folder}: not captures.")


def find_captures(paths: Sequence[str], warnings: list[str]) -> list[str]:
    """The files named, and the captures anywhere below the folders named."""
    found = [
        file
        for path in paths
        for file in (_below(path, warnings) if os.path.isdir(path) else [path])
    ]
    if not found:
        raise InputError(
            "not_found", f"no captures in {', '.join(paths)}. Name pcap or pcapng files."
        )
    return list(dict.fromkeys(found))


def analyze_files(
    files: Sequence[str],
    options: Options,
    jobs: int = 1,
    out: Path | None = None,
    scheduler: str | None = None,
    on_done: Callable[[FileResult], object] = lambda _: None,
) -> Archive:
    """A result for each file. With `out`, results are kept there and reused while they hold."""
    store, done, stamps = Store(out) if out else None, {}, {}
    for file in files:
        stamps[file] = stamp(file, options)
        if store and (kept := store.load(file, stamps[file])):
            done[file] = FileResult(file, kept, reused=True)
            on_done(done[file])
    todo = [file for file in files if file not in done]
    if scheduler:
        finished = runners.on_cluster(todo, options, scheduler)
    else:
        finished = runners.on_processes(todo, options, jobs)
    for each in finished:
        if store:
            store.save(each.file, stamps[each.file], each.result)
        done[each.file] = each
        on_done(each)
    return Archive([done[file] for file in files], [])

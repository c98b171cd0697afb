"""Analyse many captures: in parallel, resumably, and so that one bad file costs only itself."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from nettimer.api.analysis import options_of
from nettimer.archive import cluster, runners
from nettimer.archive.store import Store, stamp
from nettimer.capture.files import reader
from nettimer.errors import InputError
from nettimer.passive.options import Filter, Method, Options
from nettimer.population import SummaryBuilder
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
            if any(suffix in name for suffix in _SUFFIXES) or reader.is_capture(path):
                yield path
            else:
                others += 1
    if others:
        warnings.append(f"Passed over {others} of the files in {folder}: not captures.")


def find_captures(paths: Sequence[str], warnings: list[str]) -> list[str]:
    """The files named, and the captures anywhere below the folders named."""
    captures = [
        file
        for path in paths
        for file in (_below(path, warnings) if os.path.isdir(path) else [path])
    ]
    if not captures:
        raise InputError(
            "not_found", f"no captures in {', '.join(paths)}. Name pcap or pcapng files."
        )
    return list(dict.fromkeys(captures))


def analyze_files(
    files: Sequence[str],
    options: Options,
    jobs: int = 1,
    out: Path | None = None,
    scheduler: str | None = None,
    on_done: Callable[[FileResult], object] = lambda _: None,
    by: str | None = None,
    brief: bool = False,
) -> Archive:
    """A result for each file. With `out`, results are kept there and reused while they hold.

    With no `jobs` the files are read in this process.
    """
    builder, store = SummaryBuilder(by), Store(out) if out else None
    done, stamps = dict[str, FileResult](), {}

    def take(file_result: FileResult) -> None:
        done[file_result.file] = (
            replace(file_result, result=file_result.result.brief())
            if brief and file_result.result
            else file_result
        )
        if file_result.result:
            builder.add(file_result.result, file_result.file)
        on_done(file_result)

    for file in files:
        stamps[file] = stamp(file, options)
        if store and (kept := store.load(file, stamps[file])):
            take(FileResult(file, kept, reused=True))
    todo = [file for file in files if file not in done]
    if scheduler:
        finished = cluster.on_cluster(todo, options, scheduler)
    elif not jobs:
        finished = (runners.analyze_one(file, file, options) for file in todo)
    else:
        finished = runners.on_processes(todo, options, jobs)
    for file_result in finished:
        if store:
            store.save(file_result.file, stamps[file_result.file], file_result.result)
        take(file_result)
    return Archive([done[file] for file in files], [], builder.summary())


def analyze_archive(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    method: Method = "auto",
    filter: Filter = "auto",
    window: int | None = None,
    host: str | Iterable[str] = (),
    port: int | Iterable[int] = (),
    explain: bool = False,
    names: bool = True,
    on_done: Callable[[FileResult], object] = lambda _: None,
    by: str | None = None,
    brief: bool = False,
) -> Archive:
    """A result, or an error, for each capture named and each one below a folder named.

    With `out`, results are kept in that folder and reused. `jobs` above 1 starts processes, which
    import the main script: guard it with `if __name__ == "__main__"`. `scheduler` is Dask's.
    `by` groups the summary. With `brief`, memory stays bounded: each file's result keeps only its
    busiest paths and links, once the summary and `on_done` have had all of it.
    """
    if jobs < 1:
        raise InputError("usage", "jobs is a number of processes from 1.")
    options = options_of(method, filter, window, host, port, explain=explain, names=names)
    given, warnings = [paths] if isinstance(paths, str | os.PathLike) else paths, list[str]()
    files = find_captures([os.fspath(path) for path in given], warnings)
    archive = analyze_files(
        files,
        options,
        jobs if jobs > 1 else 0,
        Path(out) if out else None,
        scheduler,
        on_done,
        by,
        brief,
    )
    return replace(archive, warnings=warnings)

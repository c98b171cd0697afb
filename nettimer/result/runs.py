"""The result of one run, and of an archive of captures."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from nettimer.errors import InputError
from nettimer.result import notebook
from nettimer.result.document import OPTIONAL, PRIVATE, Document, keys, plain
from nettimer.result.findings import Finding
from nettimer.result.loading import typed_fields
from nettimer.result.paths import Link, PathResult
from nettimer.result.summary import Summary
from nettimer.units import human_bytes

Rows = Literal["paths", "links"]
FOLLOWED = 50  # a file's paths, and links, that are followed across an archive one by one


def _frame(kind: Rows, rows: Iterable[dict[str, Any]], *first: str) -> Any:
    if kind not in ("paths", "links"):
        raise InputError("usage", f'a frame holds "paths" or "links", not {kind!r}.')
    own = keys(PathResult if kind == "paths" else Link)
    return notebook.frame(rows, [*first, *(name for name, is_optional in own if not is_optional)])


@dataclass(frozen=True, slots=True)
class InputSummary:
    frames: int
    ip_packets: int
    skipped: dict[str, int]
    dropped: int = 0


@dataclass(frozen=True, slots=True, repr=False)
class Result(Document):
    """From `analyze` and `probe`. Paths and links are busiest first."""

    input: InputSummary
    warnings: list[str]
    paths: list[PathResult]
    links: list[Link] = field(default_factory=list)
    summary: Summary | None = field(default=None, metadata=OPTIONAL)  # of many hosts
    findings: list[Finding] = field(default_factory=list)  # the most important first

    @staticmethod
    def from_dict(document: dict[str, Any]) -> "Result":
        return Result(
            InputSummary(**document["input"]),
            document["warnings"],
            [PathResult(**typed_fields(item)) for item in document["paths"]],
            [Link(**typed_fields(item)) for item in document.get("links", ())],
            Summary.from_dict(document["summary"]) if "summary" in document else None,
            list(map(Finding.from_dict, document.get("findings", ()))),
        )

    def to_frame(self, kind: Rows = "paths") -> Any:
        """A pandas DataFrame with a row for each path, or each link."""
        return _frame(kind, map(plain, getattr(self, kind, ())))

    def __repr__(self) -> str:
        first = repr((self.links or self.paths)[0])[1:-1] if self.paths else "no traffic"
        return f"<Result of {len(self.paths):,} paths and {len(self.links):,} links; {first}>"

    def brief(self) -> "Result":
        """With only its busiest paths and links, its servers, and its first finding."""
        links = [link for at, link in enumerate(self.links) if at <= FOLLOWED or link.is_server]
        return replace(self, paths=self.paths[:FOLLOWED], links=links, findings=self.findings[:1])

    def _repr_html_(self) -> str:
        if self.summary:
            return self.summary._repr_html_()
        link_rows = [(link.host, link.direction, link._figure, link.peers) for link in self.links]
        paths = [
            (
                path.src_name or path.src,
                path.dst_name or path.dst,
                path._figure,
                human_bytes(path.bytes),
            )
            for path in self.paths
        ]
        return notebook.table(("Access link of", "Direction", "Capacity", "Peers"), link_rows) + (
            notebook.table(("From", "To", "Capacity", "Traffic"), paths) or "<p>No IP traffic.</p>"
        )


@dataclass(frozen=True, slots=True)
class Failure:
    code: str
    message: str


@dataclass(frozen=True, slots=True)
class FileResult:
    file: str
    result: Result | None = field(default=None, metadata=OPTIONAL)
    error: Failure | None = field(default=None, metadata=OPTIONAL)
    reused: bool = field(default=False, metadata=PRIVATE, compare=False)


@dataclass(frozen=True, slots=True, repr=False)
class Archive(Document):
    files: list[FileResult]
    warnings: list[str]
    summary: Summary | None = field(default=None, metadata=OPTIONAL)

    def to_frame(self, kind: Rows = "paths") -> Any:
        """A pandas DataFrame with a row for each file and path, or each file and link."""
        rows = (
            {"file": file_result.file, **plain(item)}
            for file_result in self.files
            for item in getattr(file_result.result, kind, ())
        )
        return _frame(kind, rows, "file")

    def __repr__(self) -> str:
        failed = sum(bool(file_result.error) for file_result in self.files)
        return f"<Archive of {len(self.files):,} files, {failed:,} failed>"

    def _repr_html_(self) -> str:
        rows = [
            (
                file_result.file,
                file_result.error.message if file_result.error else file_result.result,
            )
            for file_result in self.files
        ]
        return notebook.table(("File", "Result"), rows)

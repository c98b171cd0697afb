"""nettimer download"""

from typing import Annotated

from typer import Argument, Option

from nettimer.cli import outfiles, output

EXAMPLES = """\b
Examples:
  nettimer download https://example.com/large.iso
  nettimer download https://example.com/large.iso --expect 100M
  nettimer download https://a.example/f https://b.example/f"""


def command(
    urls: Annotated[
        list[str], Argument(metavar="URL...", help="Large files. Several are ranked by speed.")
    ],
    sustained: Annotated[
        bool, Option("--sustained", help="Fetch enough to empty a deep token bucket: up to 50 MB.")
    ] = False,
    max_time: Annotated[
        float,
        Option(
            metavar="TIME", parser=output.duration("--max-time"), help="The longest for each URL."
        ),
    ] = 30,
    max_bytes: Annotated[
        float,
        Option(
            metavar="BYTES", parser=output.size("--max-bytes"), help="The most to fetch from each."
        ),
    ] = 200_000_000,
    ipv4: output.Ipv4 = False,
    ipv6: output.Ipv6 = False,
    as_json: output.Json = False,
    explain: output.Explain = False,
    report: output.Report = None,
    plot: output.Plot = None,
    expect: output.Expect = None,
    no_history: output.NoHistory = False,
) -> int:
    """Measure your access link with a short download. Needs no root, and saves nothing."""
    from nettimer.active.speedtest.runner import FAILED
    from nettimer.api.downloading import download
    from nettimer.report import table

    outfiles.check([report, plot])
    outfiles.check_names(report, plot)
    with output.progress("Connecting", None) as update:
        result = download(
            urls,
            max_time_s=max_time,
            max_bytes=max_bytes,
            ip_version=output.ip_version(ipv4, ipv6),
            sustained=sustained,
            expect_bps=expect,
            explain=explain or bool(report),
            trace=bool(report or plot),
            history=not no_history,
            on_status=lambda status: update(description=status),
        )
    first = result.paths[0]
    files = outfiles.figures(result, first.src_name or first.src, report, plot)
    status = outfiles.deliver_run(
        result, as_json, lambda width: table.downloading(result, width, explain), files
    )
    has_failed = any(warning.startswith(FAILED) for warning in result.warnings)
    return status or output.expectation([first], expect) or int(has_failed)

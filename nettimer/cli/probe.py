"""nettimer probe"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nettimer.cli import outfiles, output

EXAMPLES = """\b
Examples:
  nettimer probe 198.51.100.1 --key-file nettimer.key
  nettimer probe 198.51.100.1 --direction down --expect 100M
  nettimer probe 198.51.100.1 --sustained
  nettimer probe 198.51.100.1 --via icmp
  nettimer probe 2001:db8::1 --via tcp --port 443"""
_METHODS = "auto, pairs, capprobe, pbprobe, pathrate, pathload, kang, spruce or igi."


def command(
    host: Annotated[str, Argument(metavar="HOST", help="A name or address.")],
    via: Annotated[
        str, Option(metavar="server|icmp|tcp", help="icmp and tcp need nothing at the far end.")
    ] = "server",
    port: Annotated[
        int | None, Option(metavar="N", help="The server's [default: 7462], or any for --via tcp.")
    ] = None,
    direction: Annotated[
        str | None,
        Option(metavar="up|down|both", help="up is the upload, to HOST. [default: both]"),
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help=_METHODS)] = "auto",
    sustained: Annotated[
        bool, Option("--sustained", help="Send enough to empty a deep token bucket: up to 50 MB.")
    ] = False,
    key_file: output.KeyFile = None,
    max_time: output.MaxTime = 60,
    max_bytes: output.MaxBytes = 200_000_000,
    ipv4: output.Ipv4 = False,
    ipv6: output.Ipv6 = False,
    write: Annotated[Path | None, Option(metavar="FILE.pcap", help="Save the probes.")] = None,
    as_json: output.Json = False,
    explain: output.Explain = False,
    report: output.Report = None,
    plot: output.Plot = None,
    expect: output.Expect = None,
    no_history: output.NoHistory = False,
) -> int:
    """Measure capacity and available bandwidth by sending probes."""
    from nettimer.api.probing import UNSAVED, probe
    from nettimer.report import table

    outfiles.check([report, plot], [key_file], write)
    outfiles.check_names(report, plot)
    choices: dict[str, Any] = {
        "method": method,
        "direction": direction,
        "via": via,
    }  # checked there
    reported: set[int] = set()

    def queued(ahead: int) -> None:
        if ahead not in reported:
            reported.add(ahead)
            output.tell(f"The server is busy; queued behind {ahead}.")

    with output.progress("Connecting", None) as update:
        result = probe(
            host,
            port=port,
            **choices,
            sustained=sustained,
            key_file=key_file,
            max_time_s=max_time,
            max_bytes=max_bytes,
            ip_version=output.ip_version(ipv4, ipv6),
            write=write,
            explain=explain or bool(report),
            trace=bool(report or plot),
            history=not no_history,
            on_status=lambda status: update(description=status),
            on_queued=queued,
        )
    files = outfiles.figures(result, host, report, plot)
    status = outfiles.deliver_run(
        result, as_json, lambda width: table.probing(result, width, explain), files
    )
    is_unsaved = any(warning.startswith(UNSAVED) for warning in result.warnings)
    is_blocked = any(path.reason_code == "blocked" for path in result.paths)
    return status or 2 * is_unsaved or output.expectation(result.paths, expect) or int(is_blocked)

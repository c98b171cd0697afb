"""nettimer line"""

from typing import Annotated

from typer import Argument, Option

from nettimer.cli import outfiles, output
from nettimer.errors import InputError

EXAMPLES = """\b
Examples:
  nettimer line cloudflare
  nettimer line https://speed.example --direction up
  nettimer line cloudflare --report line.html"""

_CHOICES = """\
Name a server to measure against. nettimer contacts no other.

  nettimer line cloudflare             speed.cloudflare.com
  nettimer line https://HOST/FOLDER    a LibreSpeed install, such as your own
  nettimer line https://HOST           a server with /.well-known/nq
"""


def command(
    server: Annotated[
        str | None,
        Argument(
            metavar="SERVER",
            help="`cloudflare`, or the URL of LibreSpeed or of a server with /.well-known/nq.",
        ),
    ] = None,
    direction: Annotated[str, Option(metavar="WAY", help="both, down or up.")] = "both",
    sustained: Annotated[
        bool, Option("--sustained", help="Move enough to empty a deep token bucket: up to 50 MB.")
    ] = False,
    max_time: Annotated[
        float,
        Option(metavar="TIME", parser=output.duration("--max-time"), help="The longest each way."),
    ] = 30,
    max_bytes: Annotated[
        float,
        Option(metavar="BYTES", parser=output.size("--max-bytes"), help="The most each way."),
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
    """Measure your access link down and up, against a speed-test server. Needs no root."""
    from nettimer.active.speedtest.servers import CHOICES
    from nettimer.api.bothways import line
    from nettimer.report import line as wording

    if not server:
        if as_json:
            raise InputError("usage", f"no server was named. {CHOICES}")
        output.lines(_CHOICES.splitlines(), to_stderr=True)
        return InputError.exit_status
    outfiles.check([report, plot])
    outfiles.check_names(report, plot)
    with output.progress("Connecting", None) as update:
        result = line(
            server,
            direction=direction,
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
    files = outfiles.figures(result, wording.server(result), report, plot, is_of_a_line=True)
    status = outfiles.deliver_run(
        result, as_json, lambda width: wording.lines(result, width, explain), files
    )
    missing = [None] * (1 + (direction == "both") - len(result.paths))
    return status or output.expectation([*result.paths, *missing], expect) or len(missing)

"""nettimer hops"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from nettimer.cli import output

if TYPE_CHECKING:
    from nettimer.result import Hop

EXAMPLES = """\b
Examples:
  nettimer hops 198.51.100.1
  nettimer hops 2001:db8::1 --max-time 600 --json"""


@contextlib.contextmanager
def _table(as_json: bool) -> Iterator[Callable[[list["Hop"]], object]]:
    from nettimer.report import route
    from nettimer.report.table import Footnotes

    if as_json:
        yield lambda _: None
    elif sys.stdout.isatty():
        from rich.live import Live
        from rich.text import Text

        with Live(Text(route.HEADING), auto_refresh=False) as live:
            yield lambda hops: live.update(Text("\n".join(route.table(hops))), refresh=True)
    else:
        notes = Footnotes()
        yield lambda hops: output.lines(
            ([route.HEADING] if len(hops) == 1 else []) + [route.row(hops[-1], notes, False)]
        )


def command(
    host: Annotated[str, Argument(metavar="HOST", help="A name or address.")],
    port: Annotated[int, Option(metavar="N", help="A UDP port that is closed at HOST.")] = 33434,
    max_hops: Annotated[int, Option(metavar="N", help="The farthest to look.")] = 30,
    max_time: output.MaxTime = 180,
    max_bytes: output.MaxBytes = 5_000_000,
    ipv4: output.Ipv4 = False,
    ipv6: output.Ipv6 = False,
    as_json: output.Json = False,
) -> None:
    """Measure the capacity of each link on the way to a host."""
    from nettimer.api.hopping import hops
    from nettimer.report import route

    with _table(as_json) as show:
        result = hops(
            host,
            port=port,
            max_hops=max_hops,
            max_time_s=max_time,
            max_bytes=max_bytes,
            ip_version=output.ip_version(ipv4, ipv6),
            on_hop=show,
        )
    output.warnings(result.warnings)
    if as_json:
        output.document(result.to_dict())
    else:
        output.lines(route.ending(result, output.width()))

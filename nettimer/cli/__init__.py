"""The command line: one file a command, and no logic."""

import gc
import os
import sys
from typing import Annotated

import typer

from nettimer.cli import analyze, download, habits, history, hops, line, output, probe, serve, watch
from nettimer.errors import NO_MEMORY, InputError, NettimerError, is_out_of_memory
from nettimer.version import __version__

app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (line, download, analyze, watch, history, probe, serve, hops):
    app.command(module.__name__.rpartition(".")[2], epilog=module.EXAMPLES)(module.command)


def _version(asked: bool) -> None:
    if asked:
        print(f"nettimer {__version__}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Measure a network path's bottleneck bandwidth (capacity), and find why a transfer was slow.

    \b
      nettimer analyze trace.pcap     from a capture, with where its slow transfers lost their time
      nettimer line cloudflare        your access link, down and up, against a speed-test server
      nettimer download URL           by a short download of a large file
      nettimer history                what earlier runs found, on each network
      nettimer probe 198.51.100.1     by probing a host that runs `nettimer serve`
    """
    if not context.invoked_subcommand:
        print(context.get_help(), file=sys.stderr)
        raise typer.Exit(2)


def _run(arguments: list[str]) -> int:
    try:
        status = app(arguments, prog_name="nettimer", standalone_mode=False)
        sys.stdout.flush()
        return status if isinstance(status, int) else 0
    except typer.Abort:
        return output.INTERRUPTED
    except typer.TyperException as error:
        command = getattr(getattr(error, "ctx", None), "command_path", "nettimer")
        message = getattr(error, "format_message", error.__str__)()
        raise InputError("usage", f"{message.rstrip('.')}. See `{command} --help`.") from None


def _keep_freed_memory() -> None:
    """Stop glibc from returning each batch's arrays to the kernel, only to fault them in again."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(-1, 64 << 20)  # M_TRIM_THRESHOLD
            mallopt(-3, 8 << 20)  # M_MMAP_THRESHOLD


def run() -> int:
    """The exit status."""
    # The arrays are too small to gain from BLAS threads, which cost time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports alone would set off dozens of collections
    _keep_freed_memory()
    if sys.platform == "win32":  # Scapy warns that Npcap is missing, even where none is needed
        import logging

        logging.getLogger("scapy.loading").setLevel(logging.ERROR)
    try:
        status = _run(
            habits.as_meant(
                sys.argv[1:],
                {command.name or "" for command in app.registered_commands},
            )
        )
    except NettimerError as error:
        output.failure(error, as_json="--json" in sys.argv)
        status = error.exit_status
    except KeyboardInterrupt:
        status = output.INTERRUPTED
    except BrokenPipeError:
        output.discard(sys.stdout)
        status = 1
    except (OSError, MemoryError, ImportError) as error:
        if is_out_of_memory(error):
            output.failure(NettimerError("memory", NO_MEMORY), as_json="--json" in sys.argv)
            return 1
        if not isinstance(error, OSError):
            raise
        output.discard(sys.stdout)  # it may be what failed
        output.failure(NettimerError("system", f"the system refused: {error}"), as_json=False)
        status = 1
    gc.freeze()  # so that exit does not walk every object once more
    return status


def main() -> None:
    sys.exit(run())

"""What people type from habit: tcpdump's flags, no command, and unexpanded wildcards."""

import glob
import os

from nettimer.errors import InputError

_FILTER_WORDS = ("host", "port", "net", "tcp", "udp", "src", "dst", "and")


def as_meant(arguments: list[str], commands: set[str]) -> list[str]:
    command, rest = (arguments or [""])[0], arguments[1:]
    if command in ("-r", "-i"):
        command, rest = "analyze" if command == "-r" else "watch", arguments
    elif command.startswith(("http://", "https://")):
        command, rest = "download", arguments
    elif command not in commands and os.path.exists(command):
        command, rest = "analyze", arguments
    cut = rest.index("--") if "--" in rest else len(rest)
    words, names = rest[:cut], rest[cut:]
    if command == "analyze":
        if "-i" in words:
            raise InputError("usage", "analyze reads files. For an interface: nettimer watch IFACE")
        return [command, *(word for word in words if word != "-r"), *names]
    if command == "watch":
        if "-r" in words:
            raise InputError("usage", "watch reads interfaces. For a file: nettimer analyze FILE")
        if "-i" in words and words[words.index("-i") + 1 :][:1] == ["any"]:
            words.remove("any")  # which is the default
        return [
            command,
            *("--write" if word == "-w" else word for word in words if word != "-i"),
            *names,
        ]
    return arguments


def files(names: list[str]) -> list[str]:
    """Windows' shells leave wildcards to the program."""
    missing = [name for name in names if not os.path.lexists(name)]
    if len(names) > 1 and any(
        name.split()[:1] == [word] for name in missing for word in _FILTER_WORDS
    ):
        raise InputError(
            "usage", "analyze takes no tcpdump filter. Use --host ADDRESS and --port N."
        )
    return [
        match for name in names for match in (name in missing and sorted(glob.glob(name))) or [name]
    ]

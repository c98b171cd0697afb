"""Why a download or an upload gave no capacity, and what to do about it."""

from nettimer.active import stops
from nettimer.estimate.finding import Doubt
from nettimer.units import human_rate

_REASONS = {
    Doubt.FEW: "Too little got through to time. {larger}",
    Doubt.OWN_TRAFFIC: (
        "Something else is using the line, or the local network: other programs on this computer "
        "{moved} about {others} meanwhile. Pause them, and try again."
    ),
    Doubt.READER: "This computer could not {move} any faster. Use a faster one, or an http URL.",
    Doubt.STARTING: "TCP was still getting up to speed when the run ended. Try a nearer server.",
    Doubt.CROSS_TRAFFIC: (
        "Other traffic seems to share the line, so the test got only a part of it. "
        "Pause other devices, and try again."
    ),
    Doubt.LOSS: (
        "Packets kept being {lost}, so TCP may not have filled the line. Weak Wi-Fi does that, and "
        "so do other devices that fill it. Try with a cable, or at a quieter time."
    ),
    Doubt.UNSTEADY: (
        "Packets queued, but their rate did not hold steady. Other devices may share the line, or "
        "Wi-Fi may set the rate. Try at a quieter time, or with a cable."
    ),
    Doubt.WINDOW: "The server's receive window held the upload back. Try another server.",
    Doubt.PROXIED: (
        "Something nearby, such as a satellite's modem, answers for the server, which hides "
        "{hidden}. If you have a host of your own, use `nettimer probe`."
    ),
    Doubt.PACED: (
        "Nothing showed that the line was full, so the server may have set the rate. "
        "Try another server."
    ),
}
_STOPS = {
    **stops.BY_THE_USER,
    "small_file": "The server allowed too little to keep the line busy. {larger}",
    "expected": "It stopped once it showed the expected rate. Leave out --expect for the limit.",
    "failed": "The server broke off the transfer. Try another.",
}
_WORDS = {
    False: {
        "move": "read",
        "moved": "received",
        "lost": "lost or overtaken",
        "hidden": "whether the line was full",
        "larger": "Name a file of 20 MB or more.",
    },
    True: {
        "move": "send",
        "moved": "sent",
        "lost": "lost",
        "hidden": "when the data crossed the line",
        "larger": "Try another server.",
    },
}


def of(doubt: Doubt, stopped_by: str | None, is_upload: bool, others_bps: float) -> str:
    """More time would not have got rid of other traffic, so that is said in any case."""
    said = [_STOPS[stopped_by]] if stopped_by else []
    said += [_REASONS[doubt]] * (not said or doubt is Doubt.OWN_TRAFFIC)
    return " ".join(said).format(others=human_rate(others_bps), **_WORDS[is_upload])

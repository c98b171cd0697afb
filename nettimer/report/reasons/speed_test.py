"""Why a download or an upload gave no capacity, and what to do about it."""

from nettimer.capacity import ReasonCode
from nettimer.report.reasons import stops
from nettimer.units import human_rate

_REASONS = {
    ReasonCode.FEW_SAMPLES: "Too little got through to time. {larger}",
    ReasonCode.OWN_TRAFFIC: (
        "Something else is using the link, or the local network: other programs on this computer "
        "{moved} about {others} meanwhile. Pause them, and try again."
    ),
    ReasonCode.SLOW_READER: (
        "This computer could not {move} any faster. Use a faster one, or an http URL."
    ),
    ReasonCode.STILL_STARTING: (
        "TCP was still in slow start, getting up to speed, when the run ended. Try a nearer server."
    ),
    ReasonCode.CROSS_TRAFFIC: (
        "Cross traffic seems to share the link, so the test got only a part of it. "
        "Pause other devices, and try again."
    ),
    ReasonCode.LOSS: (
        "Packets kept being {lost}, so TCP may not have filled the link. Weak Wi-Fi does that, and "
        "so do other devices that fill it. Try with a cable, or at a quieter time."
    ),
    ReasonCode.UNSTEADY: (
        "Packets queued, but their rate did not hold steady. Other devices may share the link, or "
        "Wi-Fi may set the rate. Try at a quieter time, or with a cable."
    ),
    ReasonCode.SERVER_WINDOW: (
        "The server's receive window limited the upload. Try another server."
    ),
    ReasonCode.PROXIED: (
        "Something nearby, such as a satellite's modem, answers for the server, which hides "
        "{hidden}. If you have a host of your own, use `nettimer probe`."
    ),
    ReasonCode.NEVER_QUEUED: (
        "Nothing showed that the link was full, so the server may have set the rate. "
        "Try another server."
    ),
}
_STOPS = {
    **stops.BY_THE_USER,
    "small_file": "The server allowed too little to keep the link busy. {larger}",
    "expected": "It stopped once it showed the expected rate. Leave out --expect for the limit.",
    "failed": "The server broke off the transfer. Try another.",
}
_WORDS = {
    False: {
        "move": "read",
        "moved": "received",
        "lost": "lost or reordered",
        "hidden": "whether the link was full",
        "larger": "Name a file of 20 MB or more.",
    },
    True: {
        "move": "send",
        "moved": "sent",
        "lost": "lost",
        "hidden": "when the data crossed the link",
        "larger": "Try another server.",
    },
}


def sentence(
    reason_code: ReasonCode, stopped_by: str | None, is_upload: bool, others_bps: float
) -> str:
    """More time would not have removed the host's other traffic, so that is said in any case."""
    sentences = [_STOPS[stopped_by]] if stopped_by else []
    if not sentences or reason_code is ReasonCode.OWN_TRAFFIC:
        sentences.append(_REASONS[reason_code])
    return " ".join(sentences).format(others=human_rate(others_bps), **_WORDS[is_upload])

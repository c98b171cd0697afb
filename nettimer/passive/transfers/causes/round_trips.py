"""Each short reply waited for a request, which waited for the reply before.

Flow control inside TLS, as in HTTP/2 or SSH, looks the same, and has the same cure.
"""

from nettimer.passive.transfers.scene import Blame, Scene

LEAST_EXCHANGES = 5  # TLS and a redirect take up to four


def blame(scene: Scene) -> Blame:
    moments = scene.is_brief & (scene["exchanges"] >= LEAST_EXCHANGES)
    return Blame(moments, "short replies each waited a round trip for the next request")

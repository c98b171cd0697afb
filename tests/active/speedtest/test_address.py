"""URLs, against the RFCs and what curl sends."""

import pytest

from nettimer.active import sockets
from nettimer.active.speedtest import address


@pytest.mark.parametrize(
    ("typed", "sent"),  # from Unicode's UTS 46, table 1
    [("faß.example", "xn--fa-hia.example"), ("βόλος.example", "xn--nxasmm1c.example")],
)
def test_an_international_name_is_not_made_into_another(typed, sent, monkeypatch):
    monkeypatch.setattr("socket.getaddrinfo", lambda host, *_: [(2, 1, 6, "", (host, 80))])
    assert address.parse(f"https://{typed}/").host == sockets.resolve(typed, 80)[0][1][0] == sent


def test_a_redirect_is_followed_byte_for_byte():
    """RFC 3986, 2.2: a reserved character and its encoding are not equivalent."""
    target = '/a|b[1]?sig=a%2Fb+c&ids[]={1}|^"`&x=%zz'
    first = address.parse("https://a.example/")
    assert first.moved_to(f"https://b.example{target}#top").target == target
    assert first.moved_to("/a b?c=\xe9\x1b").target == "/a%20b?c=%C3%A9%1B"

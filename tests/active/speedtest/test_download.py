"""`download` against servers on loopback."""

import gzip
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
from conftest import ROOT, cli, cli_json, conforms
from hypothesis import given
from hypothesis import strategies as st
from web import BLOCK, fixed, head, large, serving

import nettimer
from nettimer.active.driver import budget_of
from nettimer.active.speedtest import address, plan, transfer
from nettimer.active.speedtest.download import Download
from nettimer.active.speedtest.exchange import Exchange
from tools.lab.web import certify

QUICK = {"max_bytes": 300_000}


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return certify(tmp_path_factory.mktemp("tls"), "IP:127.0.0.1", "IP:::1")


@pytest.mark.parametrize(("is_secure", "host"), [*itertools.product([0, 1], ["127.0.0.1", "::1"])])
def test_a_chunked_reply_by_each_scheme_and_family(is_secure, host, certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with serving(large, is_secure and certificate, host) as (url, received):
        result = nettimer.download(f"{url}/a file", **QUICK)
    (path,), (link,) = result.paths, result.links
    assert (path.src, link.direction, path.probe.stopped_by) == (host, "down", "max_bytes")
    assert 300_000 <= path.probe.bytes_sent < 330_000 and link.low_bps == path.low_bps < 30e6
    assert (
        received[0][0].startswith("GET /a%20file ")
        and "Accept-Encoding: identity" in received[0][0]
    )
    assert nettimer.Result.from_dict(conforms(result.to_dict())) == result


def test_a_server_that_sets_the_pace_is_only_a_bound_from_four_connections():
    with serving(large) as (url, received):
        (path,) = nettimer.download(url).paths
    assert (path.verdict, len(received), path.probe.connections) == ("at_least", 4, 4)


def test_a_small_file_is_fetched_again_on_its_connection():
    def small(stream, _):
        stream.sendall(head(200, f"Content-Length: {len(BLOCK)}") + BLOCK)
        return True

    with serving(small) as (url, received):
        (path,) = nettimer.download(url).paths
    assert len(received) <= 4 and 100 < sum(map(len, received)) <= 204
    assert path.probe.stopped_by == "small_file"


def test_a_server_that_closes_after_each_file_gets_four_connections():
    with serving(fixed(head(200), BLOCK)) as (url, received):
        (fetch := Download(address.parse(url), budget_of(5, 1e8))).run(plan.step)
    assert len(received) == 4 and len(fetch.deliveries().first_data_ns) == 1  # never two at once


@pytest.mark.parametrize("status", [429, 503])
def test_a_busy_server_is_not_asked_again(status):
    count = itertools.count()

    def once(stream, request):
        return fixed(head(status))(stream, request) if next(count) else large(stream, request, 3)

    with serving(once) as (url, received):
        result = nettimer.download(url, max_time_s=2.6)
    assert (len(received), result.warnings) == (2, []) and result.paths[0].low_bps


@pytest.mark.parametrize("status", [429, 503])
def test_a_server_that_turns_busy_is_named(status):
    count = itertools.count()

    def tiring(stream, _):
        is_tired = next(count) > 20
        stream.sendall(head(status) if is_tired else head(200, "Content-Length: 16384") + BLOCK)
        return True

    with serving(tiring) as (url, received):
        result = nettimer.download(url)
    assert sum(map(len, received)) <= 25 and str(status) in result.warnings[0]


@pytest.mark.parametrize("by_reset", [False, True])
def test_a_kept_connection_may_close_after_a_whole_reply(by_reset):
    def once(stream, _):
        stream.sendall(head(200, f"Content-Length: {8 * len(BLOCK)}") + 8 * BLOCK)
        time.sleep(0.05) if by_reset else stream.recv(1000)  # an unread request draws a reset

    with serving(once) as (url, _):
        result = nettimer.download(url)
    assert (result.warnings, result.paths[0].probe.stopped_by) == ([], "small_file")


@pytest.mark.parametrize("early", [b"", head(200)])
def test_the_measuring_time_starts_with_the_data(early, monkeypatch):
    def late(stream, _):
        stream.sendall(early)
        time.sleep(0 if next(count) else 1)
        stream.sendall(b"" if early else head(200))
        for _ in range(800):
            stream.sendall(BLOCK)
            time.sleep(0.01)

    count = itertools.count()
    monkeypatch.setattr(transfer, "_STALL_NS", 7 * 10**8)
    monkeypatch.setattr(plan, "_USUAL_NS", 10**9)
    with serving(late) as (url, _):
        (path,) = nettimer.download(url).paths
    assert path.probe.stopped_by is None and path.probe.duration_ns > 2e9


def test_a_stall_over_ipv6_hints_at_ipv4(monkeypatch):
    look_up = socket.getaddrinfo
    with serving(lambda *_: time.sleep(3), host="::1") as (url, _):
        monkeypatch.setattr("socket.getaddrinfo", lambda _, *more: look_up("::1", *more))
        with pytest.raises(nettimer.NettimerError, match="try -4"):
            nettimer.download(url.replace("[::1]", "a.example"), max_time_s=0.3)
        with pytest.raises(nettimer.NettimerError, match=r"Raise --max-time\.$"):
            nettimer.download(url, max_time_s=0.3)


PAGE = head(200, "Content-Type: text/html") + b"\n<!DOCTYPE html>" + 12 * BLOCK


@pytest.mark.parametrize("name", ["/large.iso", "/", "/index.html", "/latest"])
def test_a_portals_page_is_an_error_that_says_whose(name):
    with (
        serving(fixed(PAGE), host="::1") as (portal, _),
        serving(fixed(head(302, f"Location: {portal}/login?id=SECRET"))) as (url, _),
    ):
        done = cli("download", url + name, "--expect", "1k", "--json")
    assert (done.returncode, json.loads(done.stdout)["error"]["code"]) == (1, "web_page")
    assert f"instead of the file, from {portal}/login." in done.stderr


def test_a_page_counts_only_if_it_was_asked_for():
    with serving(fixed(PAGE)) as (url, _):
        for name in ("/", "/a.html", "/wiki/Line", "/v1.2"):
            assert nettimer.download(url + name).paths[0].bytes > 10**5
        with pytest.raises(nettimer.NettimerError, match="a web page came"):
            nettimer.download(f"{url}/a.tar.gz")
    with serving(fixed(head(200, "Content-Type: text/html"), 12 * BLOCK)) as (url, _):
        assert nettimer.download(f"{url}/mislabelled.iso").paths[0].bytes > 10**5


def test_a_compressed_body_is_counted_as_it_came():
    bomb = gzip.compress(bytes(10**8))
    with serving(fixed(head(200, "Content-Encoding: gzip"), bomb)) as (url, _):
        assert nettimer.download(url).paths[0].bytes < 5 * len(bomb)


def test_redirects_take_the_password_no_further_than_its_server():
    with serving(large) as (last, ending):

        def moved(stream, request):
            place = f"{last}/c?token=SECRET" if request.startswith("GET /b") else "/b"
            stream.sendall(head(302, f"Location: {place}"))

        with serving(moved) as (url, received):
            words = url.replace("//", "//me:SECRET@") + "/a?key=SECRET", "--max-bytes", "300k"
            done = cli("download", *words, "--json", "--explain")
    assert ["Basic bWU6U0VDUkVU" in request[0] for request in received + ending] == [
        True,
        True,
        False,
    ]
    assert json.loads(done.stdout)["paths"][0]["probe"]["url"] == f"{last}/c"
    assert "SECRET" not in done.stdout + done.stderr and "token=SECRET" in ending[0][0]


def test_a_ranking_shows_what_was_typed():
    with serving(large) as (last, _), serving(fixed(head(302, f"Location: {last}/b"))) as (url, _):
        text = cli("download", f"{url}/typed", f"{last}/a", "--max-bytes", "300k").stdout
    assert f"{url}/typed" in text and f"{last}/b" not in text


def endless(stream, _):
    stream.sendall(b"HTTP/1.1 200 OK\r\n")
    for _ in range(2000):
        stream.sendall(b"X-More: " + b"a" * 1000 + b"\r\n")


def dripping(stream, _):
    for byte in head(200, "X-Slow: " + "a" * 50):
        stream.sendall(bytes([byte]))
        time.sleep(0.1)


BAD = {
    "404": (fixed(b"HTTP/1.1 404 \x1b[2J\r\n\r\n"), "http", "404 Not Found"),
    "a login": (fixed(head(511)), "web_page", "sign in"),
    "endless header": (endless, "bad_reply", "64 KiB of headers"),
    "endless interim replies": (fixed(head(100) * 99), "bad_reply", "headers"),
    "not http": (fixed(b"SSH-2.0-x\x1b[2J\r\n\r\n"), "bad_reply", "did not answer in HTTP"),
    "silence": (lambda *_: time.sleep(5), "stalled", "stalled"),
    "a dripping header": (dripping, "stalled", "stalled"),
    "a stall": (lambda s, _: (s.sendall(head(200) + b"a"), time.sleep(5)), "stalled", "stalled"),
    "a hang-up": (fixed(), "hung_up", "hung up"),
    "a cut body": (fixed(head(200, "Content-Length: 99999"), b"a"), "hung_up", "hung up"),
    "a loop": (fixed(head(301, "Location: /?key=SECRET")), "redirect", "over 10 times"),
    "to a file": (fixed(head(302, "Location: file:///etc/passwd")), "redirect", "not an http"),
    "to nonsense": (fixed(head(302, "Location: http://[\x9b")), "redirect", "not an http"),
}


@pytest.mark.parametrize("name", BAD)
def test_each_failure_names_its_cause(name):
    answer, code, words = BAD[name]
    with serving(answer) as (url, _), pytest.raises(nettimer.NettimerError, match=words) as caught:
        nettimer.download(f"{url}/?key=SECRET", max_time_s=1.5)
    assert caught.value.code == code
    assert str(caught.value).isprintable() and "SECRET" not in str(caught.value)


def test_a_certificate_must_be_trusted_and_for_that_name(certificate, monkeypatch):
    with serving(large, certificate) as (url, received):
        with pytest.raises(nettimer.NettimerError, match=r"refused: self.signed"):
            nettimer.download(url)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with pytest.raises(nettimer.NettimerError, match="not valid for 'localhost'"):
            nettimer.download(url.replace("127.0.0.1", "localhost"), ip_version=4)
    assert not any(received)


def test_a_proxy_is_named_but_never_used():
    with serving(large) as (proxy, received):
        setting = os.environ | {"http_proxy": proxy.replace("//", "//me:SECRET@")}
        done = cli("download", "http://127.0.0.1:9/", env=setting)
    assert (done.returncode, received) == (1, []) and "SECRET" not in done.stderr
    assert "proxy would be measured" in done.stderr


def test_the_systems_own_proxy_setting_is_noticed(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with pytest.raises(nettimer.NettimerError, match="Check the URL and your network"):
        nettimer.download("http://127.0.0.1:9/")
    monkeypatch.setattr("urllib.request.getproxies", lambda: {"https": "http://192.0.2.9:3128"})
    with pytest.raises(nettimer.NettimerError, match="The system's proxy is set"):
        nettimer.download("http://127.0.0.1:9/")


@pytest.mark.parametrize(
    "url", ["ftp://me:SECRET@127.0.0.1/", "http://me:SECRET@127.0.0.1:x/", "http://", "http://a b/"]
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    done = cli("download", url)
    assert done.returncode == 2 and "Give the URL" in done.stderr and "SECRET" not in done.stderr


def test_a_name_that_cannot_be_looked_up(monkeypatch):
    def unknown(*_):
        raise OSError(-2, "Name or service not known")

    monkeypatch.setattr("socket.getaddrinfo", unknown)
    with pytest.raises(nettimer.NettimerError, match=r"look.* up"):
        nettimer.download("https://a.example/")
    monkeypatch.setattr("socket.getaddrinfo", lambda *_: time.sleep(1) or unknown())
    with pytest.raises(nettimer.NettimerError, match="not looked up in time"):
        nettimer.download("https://a.example/", max_time_s=0.2)


def test_servers_are_ranked_and_one_that_fails_costs_only_itself(tmp_path):
    def slow(stream, _):
        stream.sendall(head(200))
        for _ in range(900):
            stream.sendall(BLOCK[:1000])
            time.sleep(0.01)

    with serving(slow) as (one, _), serving(large) as (other, _):
        urls = f"{one}/slow", "http://127.0.0.1:9/", f"{other}/fast"
        done = cli("download", *urls, "--max-time", 1, "--report", tmp_path / "r.html")
    assert done.returncode == 1 and "127.0.0.1:9" in done.stderr
    assert done.stdout.startswith("Access link of 127.0.0.1: download capacity")
    assert done.stdout.index("/fast") < done.stdout.index("/slow") < done.stdout.index("Fetched")
    assert "Bytes over time" in (tmp_path / "r.html").read_text()


def test_expect_stops_as_soon_as_the_rate_is_shown():
    with serving(large) as (url, _):
        (path,) = cli_json("download", url, "--expect", "1M")["paths"]
        assert cli("download", url, "--expect", "1G", "--max-time", 1).returncode == 4
    assert (path["probe"]["stopped_by"], path["probe"]["connections"]) == ("expected", 1)


def test_ctrl_c_leaves_a_result():
    with serving(large) as (url, received):
        command = [sys.executable, "-m", "nettimer", "download", url, "--json"]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
            for _ in range(2000):
                if len(received) > 1:
                    break
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            (path,) = json.loads(process.communicate(timeout=30)[0])["paths"]
    assert (process.returncode, path["probe"]["stopped_by"]) == (130, "interrupted") and path[
        "low_bps"
    ]


@given(st.text())
def test_any_text_is_a_url_to_send_or_one_named_error(text):
    for url in (text, f"http://a.example/{text}", f"https://{text}@a.example/"):
        try:
            wanted = address.parse(url)
        except nettimer.InputError:
            continue
        (exchange := Exchange(address.parse("http://a.example"))).request(wanted)
        assert exchange.outgoing().count(b"\r\n\r\n") == 1 and str(wanted).isprintable()


@given(st.binary(max_size=40), st.integers(0, 70))
def test_any_reply_is_read_or_is_one_named_error(noise, at):
    reply = head(200, "Transfer-Encoding: chunked") + b"3\r\nabc\r\n0\r\n\r\n"
    (exchange := Exchange(wanted := address.parse("http://a.example"))).request(wanted)
    try:
        for part in (reply[:at] + noise + reply[at:], b""):
            exchange.feed(part)
    except nettimer.NettimerError as error:
        assert error.code in ("bad_reply", "hung_up")
    else:
        assert exchange.is_done

"""`line` against stand-ins on loopback."""

import contextlib
import json
import select
import threading
import time
import zlib

import pytest
import web
from conftest import cli, conforms

import nettimer
from nettimer.active.speedtest import servers, tcpinfo
from nettimer.active.speedtest.upload import Upload
from tools.lab import standin
from tools.lab.web import certify

QUICK = {"max_bytes": 3_000_000}


@contextlib.contextmanager
def standing_in(kind, host="127.0.0.1", **more):
    with standin.Server(host, 0, settings := standin.Settings(kind, **more)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            scheme = "https" if settings.certificate else "http"
            yield f"{scheme}://{host}:{server.server_address[1]}", settings
        finally:
            server.shutdown()


def posts(settings):
    return [size_bytes for method, _, size_bytes in settings.received if method == "POST"]


@pytest.mark.parametrize(
    ("kind", "folder", "typed"),
    [
        ("nq", "/x/", ""),
        ("nq", "/x/", "/.well-known/nq"),
        ("nq", "/x/", "/some/page.html"),
        ("librespeed", "/backend/", ""),
        ("librespeed", "/", "/"),
        ("librespeed", "/speed/backend/", "/speed"),
        ("librespeed", "/speed/backend/", "/speed/index.html"),
        ("librespeed", "/speed/backend/", "/speed/backend/garbage.php"),
    ],
)
def test_each_kind_is_found_and_measured_both_ways(kind, folder, typed):
    with standing_in(kind, folder=folder) as (url, settings):
        result = nettimer.line(url + typed, **QUICK)
    assert [link.direction for link in result.links] == ["down", "up"] and not result.warnings
    assert [path.method for path in result.paths] == ["download", "upload"]
    assert all(2.6e6 < path.bytes < 3.3e6 for path in result.paths)
    assert len(zlib.compress(body := settings.posted[0])) > len(body) > 10_000
    assert nettimer.Result.from_dict(conforms(result.to_dict())) == result


def test_https_and_one_direction(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", certificate := str(certify(tmp_path, "IP:127.0.0.1")))
    with standing_in("nq", certificate=certificate) as (url, settings):
        (down,) = nettimer.line(url, direction="down", **QUICK).links
        assert (down.direction, posts(settings)) == ("down", [])
        settings.received.clear()
        (up,) = nettimer.line(url, direction="up", **QUICK).paths
    assert up.bytes > 2.6e6 and ("GET", "/large", 0) not in settings.received


def test_no_server_lists_the_choices_and_contacts_nobody(monkeypatch, capsys):
    from nettimer import cli as commands

    monkeypatch.setattr("socket.socket", None)
    monkeypatch.setattr("socket.getaddrinfo", None)
    assert commands._run(["line"]) == 2
    assert "nettimer line cloudflare" in capsys.readouterr().err
    with pytest.raises(nettimer.InputError, match="LibreSpeed"):
        commands._run(["line", "--json"])


ANSWERS = {
    "nothing": web.head(200, "Content-Length: 0"),
    "noise": web.head(200, "Content-Type: application/octet-stream") + web.BLOCK,
    "a page": web.head(200, "Content-Type: text/html") + b"<html>",
    "404": web.head(404),
    "other json": web.head(200) + b'{"urls": {"upload_url": 1, "large_download_url": []}}',
    "deep json": web.head(200) + b"[" * 99_999,
    "a file's url": web.head(200)
    + b'{"urls": {"upload_url": "file:/", "large_download_url": "/"}}',
}


@pytest.mark.parametrize("name", ANSWERS)
def test_nothing_is_sent_to_a_server_that_does_not_offer_itself(name):
    with (
        web.serving(web.fixed(ANSWERS[name])) as (url, received),
        pytest.raises(nettimer.NettimerError, match="offers no speed test") as caught,
    ):
        nettimer.line(f"{url}/a?key=SECRET")
    assert all(request[0].startswith("GET ") for request in received) and len(received) <= 6
    assert "SECRET" not in str(caught.value)


def test_a_server_cannot_volunteer_another():
    with (
        web.serving(web.fixed(web.head(200)), host="::1") as (stranger, received),
        standing_in("nq", onward=f"{stranger}/upload") as (url, _),
        pytest.raises(nettimer.NettimerError, match="does not itself offer"),
    ):
        nettimer.line(url)
    assert [request[0].split()[:2] for request in received] == [["GET", "/.well-known/nq"]]


def test_a_host_that_offers_itself_may_be_named_by_another():
    with (
        standing_in("nq", "127.0.0.2") as (other, settings),
        standing_in("nq", onward=f"{other}/upload") as (url, _),
    ):
        assert nettimer.line(url, direction="up", **QUICK).paths[0].dst == "127.0.0.2"
    assert posts(settings)


def test_apples_names_for_the_urls():
    urls = {"large_https_download_url": "/large", "https_upload_url": "/slurp"}
    with web.serving(web.fixed(web.head(200), json.dumps({"urls": urls}).encode())) as (url, _):
        server = servers.find(f"{url}/api/v1/gm/config", 0, 10**10)
    assert (str(server.down), str(server.up)) == (f"{url}/large", f"{url}/slurp")


def test_413_brings_smaller_requests_and_then_an_error():
    with standing_in("librespeed", max_post_bytes=1 << 20) as (url, settings):
        result = nettimer.line(url, direction="up", max_bytes=2e7)
    assert posts(settings)[:3] == [25_000_000, 1 << 20, 1 << 20] and not result.warnings
    with standing_in("librespeed", max_post_bytes=1000) as (url, settings):
        done = cli("line", url, "--max-bytes", "3M")
    assert len(posts(settings)) == 3 and done.returncode == 1
    assert "413" in done.stderr and done.stdout.startswith("Down") and "Up" not in done.stdout


@pytest.mark.parametrize(
    ("status", "code"), [(429, "busy"), (503, "busy"), (307, "http"), (403, "http")]
)
def test_a_refused_upload_is_not_tried_again(status, code):
    with (
        standing_in("librespeed", post_status=status, onward="/backend/empty.php") as (url, own),
        pytest.raises(nettimer.NettimerError, match=str(status)) as caught,
    ):
        nettimer.line(url, direction="up")
    assert (caught.value.code, len(posts(own))) == (code, 1)


def test_a_refusal_is_read_though_its_reset_fails_a_write_first(monkeypatch):
    send, answer, is_writing = Upload._send, standin._Handler.do_POST, threading.Event()

    def late_answer(handler):
        is_writing.wait(5)
        answer(handler)

    def late_send(post, connection):
        if connection.written_bytes > 1000 and not is_writing.is_set():
            is_writing.set()
            reset = select.poll()
            reset.register(connection.socket, select.POLLERR)
            reset.poll(5000)
        send(post, connection)

    monkeypatch.setattr(standin._Handler, "do_POST", late_answer)
    monkeypatch.setattr(Upload, "_send", late_send)
    with (
        standing_in("librespeed", post_status=429) as (url, own),
        pytest.raises(nettimer.NettimerError, match="429"),
    ):
        nettimer.line(url, direction="up")
    assert len(posts(own)) == 1


def test_no_upload_follows_a_busy_download():
    def busy(stream, request):
        urls = b'{"urls": {"large_download_url": "/large", "upload_url": "/up"}}'
        stream.sendall(web.head(429) if "/large" in request else web.head(200) + urls)

    with web.serving(busy) as (url, received), pytest.raises(nettimer.NettimerError, match="429"):
        nettimer.line(url)
    assert len(received) == 2


def test_a_server_that_replies_before_it_has_the_body():
    def hasty(stream, request):
        urls = b'{"urls": {"large_download_url": "/large", "upload_url": "/up"}}'
        if request.startswith("GET"):
            return stream.sendall(web.head(200) + urls)
        stream.sendall(web.head(200, "Content-Length: 0"))
        while stream.recv(1 << 20):
            pass

    with web.serving(hasty) as (url, _):
        result = nettimer.line(url, direction="up", **QUICK)
    assert result.paths[0].bytes > 2.6e6 and not result.warnings


def test_a_server_that_reads_slowly_is_no_link():
    def slow(stream, request):
        urls = b'{"urls": {"large_download_url": "/large", "upload_url": "/up"}}'
        if request.startswith("GET"):
            return stream.sendall(web.head(200) + urls)
        while stream.recv(1 << 15):
            time.sleep(0.02)

    with web.serving(slow) as (url, _):
        (path,) = nettimer.line(url, direction="up").paths
    assert (path.capacity_bps, path.reason_code) == (None, "server_window")


def test_a_slow_handshake_of_tls_is_no_proxy(tmp_path, monkeypatch):
    def slowly(self):
        time.sleep(0.3)  # as a small computer with a large key does
        plain(self)

    plain = standin._Handler.handle
    monkeypatch.setattr(standin._Handler, "handle", slowly)
    monkeypatch.setenv("SSL_CERT_FILE", certificate := str(certify(tmp_path, "IP:127.0.0.1")))
    with standing_in("nq", certificate=certificate) as (url, _):
        assert nettimer.line(url, direction="up", **QUICK).paths[0].bytes > 2.6e6


def test_ctrl_c_during_the_upload_leaves_both_ways():
    def interrupt(status):
        if " sent" in status:
            raise KeyboardInterrupt

    with standing_in("nq") as (url, _):
        down, up = nettimer.line(url, on_status=interrupt, **QUICK).paths
    assert (down.probe.stopped_by, up.probe.stopped_by) == ("max_bytes", "interrupted")


def test_a_portal_is_named():
    with (
        standing_in("portal", "127.0.0.2") as (portal, _),
        standing_in("portal", onward=f"{portal}/login") as (url, _),
        pytest.raises(nettimer.NettimerError, match=f"a speed test, from {portal}/login"),
    ):
        nettimer.line(url)


def test_a_system_that_does_not_tell_its_acks_still_measures_down(monkeypatch):
    monkeypatch.setattr(tcpinfo, "sent_counters", lambda *_: None)
    with standing_in("nq") as (url, _):
        result = nettimer.line(url, **QUICK)
    assert len(result.paths) == 1 and "does not tell" in result.warnings[0]


@pytest.mark.parametrize(
    "words", [["ftp://a.example"], ["http://127.0.0.1:9", "--direction", "sideways"]]
)
def test_bad_usage(words):
    assert cli("line", *words).returncode == 2

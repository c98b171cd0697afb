"""Certificates that curl accepts, on loopback."""

import socket
import ssl
import subprocess

import pytest
from web import large, serving

import nettimer
from tools.lab.web import certify

QUICK = {"max_bytes": 200_000}


def test_a_name_with_a_trailing_dot(tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate := certify(tmp_path, "DNS:a.example")))
    asked, look_up = [], socket.getaddrinfo
    with serving(large, certificate) as (url, received):
        monkeypatch.setattr(
            "socket.getaddrinfo",
            lambda host, *more: asked.append(host) or look_up("127.0.0.1", *more),
        )
        assert (
            nettimer.download(url.replace("127.0.0.1", "a.example."), **QUICK).paths[0].bytes > 1e5
        )
    assert asked == ["a.example."] and "Host: a.example.:" in received[0][0]


def test_an_authority_with_no_key_usage_under_python_3_13s_defaults(tmp_path, monkeypatch):
    def strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    (company := tmp_path / "company").mkdir()
    authority, create = certify(company, "DNS:company.example"), ssl.create_default_context
    signed = f"-CA {authority} -CAkey {company}/key -addext subjectAltName=IP:127.0.0.1"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=a -keyout key -out certificate"
    subprocess.run(f"{request} {signed}".split(), cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.setattr(ssl, "create_default_context", strict)
    with serving(large, tmp_path / "certificate") as (url, _):
        with (
            socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as stream,
            pytest.raises(ssl.SSLCertVerificationError, match="key usage"),
        ):
            strict(cafile=authority).wrap_socket(stream, server_hostname="127.0.0.1")
        with pytest.raises(nettimer.NettimerError, match="SSL_CERT_FILE"):
            nettimer.download(url, **QUICK)
        monkeypatch.setenv("SSL_CERT_FILE", str(authority))
        assert nettimer.download(url, **QUICK).paths[0].bytes > 1e5
        with pytest.raises(nettimer.NettimerError, match=r"Check the name, or sign in[^_]*$"):
            nettimer.download(url.replace("127.0.0.1", "localhost"), ip_version=4)

"""Which certificates are trusted, and what to do about one that is not."""

import functools
import os
import ssl
import sys

from nettimer.active.speedtest.address import Address
from nettimer.errors import InputError, NettimerError

# By OpenSSL's codes, in x509_vfy.h.
_REMEDIES = {
    (2, 18, 19, 20, 21): (
        "Sign in if the network has a login page. If you trust its authority, as your company's, "
        "name that authority's certificate in SSL_CERT_FILE."
    ),
    (9, 10): "Check this computer's date, or try another server.",
    (62, 64): "Check the name, or sign in if the network has a login page.",
}


@functools.cache
def _context(certificates: str | None, folder: str | None) -> ssl.SSLContext:
    if certificates or folder or sys.platform not in ("darwin", "win32"):
        try:
            context = ssl.create_default_context(cafile=certificates, capath=folder)
        except OSError:
            raise InputError(
                "usage",
                f"SSL_CERT_FILE names {certificates}, which holds no certificate. Unset it.",
            ) from None
        # As curl does. Python 3.13 is stricter, and refuses many a company's authority.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    else:  # OpenSSL does not read the Keychain, nor fetch Windows' roots on demand
        import truststore

        context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["http/1.1"])
    return context


def context() -> ssl.SSLContext:
    return _context(os.environ.get("SSL_CERT_FILE") or None, os.environ.get("SSL_CERT_DIR") or None)


def begin(address: Address, read: ssl.MemoryBIO, written: ssl.MemoryBIO) -> ssl.SSLObject | None:
    if address.scheme != "https":
        return None
    name = address.host.removesuffix(".")  # RFC 6066, section 3
    return context().wrap_bio(read, written, server_hostname=name)


def failure(address: Address, error: ssl.SSLError) -> NettimerError:
    where = address.origin
    if isinstance(error, ssl.SSLCertVerificationError):
        why = str(getattr(error, "verify_message", None) or error).rstrip(".")
        code = getattr(error, "verify_code", None)
        fitting = (remedy for codes, remedy in _REMEDIES.items() if code in codes)
        remedy = next(fitting, "Open it in a browser, or try another server.")
        return NettimerError(
            "certificate", f"the certificate of {where} was refused: {why}. {remedy}"
        )
    why = str(getattr(error, "reason", None) or "it broke off").lower().replace("_", " ")
    return NettimerError("tls", f"TLS with {where} failed: {why}. Check that it serves https.")

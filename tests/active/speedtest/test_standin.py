"""The stand-in for Cloudflare's server, and our requests, against Cloudflare's own client."""

import json
import re
import subprocess

from conftest import ROOT, need, unavailable
from test_line import standing_in

import nettimer
from nettimer.active.speedtest import servers

CLIENT = ROOT / ".venv/npm/node_modules/@cloudflare/speedtest/dist/speedtest.js"
SCRIPT = """
const [client, home] = process.argv.slice(1), plain = fetch;
globalThis.window = {location: {origin: home}};
globalThis.fetch = (url, more) => url.startsWith(home) ? plain(url, more) : process.exit(3);
performance.getEntriesByName = () => [{  // a browser's timings, which node lacks
  transferSize: 0, requestStart: 1, responseStart: 50, responseEnd: 99, nextHopProtocol: "1.1"}];
const sizes = {bytes: 200000, count: 1};
const test = new (await import(client)).default({
  downloadApiUrl: home + "/__down", uploadApiUrl: home + "/__up", logAimApiUrl: null,
  measureDownloadLoadedLatency: false, measureUploadLoadedLatency: false,
  measurements: [{type: "download", ...sizes}, {type: "upload", ...sizes}],
});
test.onError = () => process.exit(4);
test.onFinish = results => { console.log(JSON.stringify(results.getSummary())); process.exit(0) };
"""


def shapes(received):
    return {
        (method, re.sub(r"\d+", "N", target), not size_bytes or target.endswith(f"={size_bytes}"))
        for method, target, size_bytes in received
    }


def test_we_ask_as_cloudflares_own_client_does(monkeypatch):
    if not CLIENT.exists():
        unavailable("needs `make .venv/npm/installed`")
    monkeypatch.setattr(servers, "_CLOUDFLARE", "127.0.0.1")
    with standing_in("cloudflare") as (url, settings):
        command = [need("node"), "--input-type=module", "-e", SCRIPT, CLIENT, url]
        summary = json.loads(subprocess.check_output(command, timeout=60).splitlines()[-1])
        theirs, settings.received = shapes(settings.received), []
        assert len(nettimer.line(url, max_bytes=10**6).paths) == 2
    assert summary.keys() >= {"download", "upload"} and len(theirs) == 2
    assert shapes(settings.received) == theirs

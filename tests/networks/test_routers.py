"""Telling networks apart. tests/live/test_lab_history.py does so with the kernel's own tables."""

import subprocess
import types

import pytest
from conftest import need

from nettimer.networks import routers
from nettimer.networks.routers import bsd, linux, windows
from nettimer.networks.routers.tables import Route, Tables

GATE, HOME, CAFE = "192.0.2.254", bytes.fromhex("020000000a01"), bytes.fromhex("020000000b01")
VRRP = bytes.fromhex("00005e000101")


@pytest.fixture
def place(monkeypatch):
    def behind(card, name="wlan0", router=GATE, ssid="", more=()):
        tables = Tables([Route(False, False, 0, router, 3), *more], {(3, router): card})
        tables.macs.update({(name.ifindex, name.router): CAFE for name in more})
        system = types.SimpleNamespace(tables=lambda _: tables, ssid=lambda *_: ssid)
        monkeypatch.setattr(routers, "SYSTEM", system)
        return (identities := routers.places({name: 3}).get(name)) and identities.id

    return behind


def test_a_network_is_its_routers_card_and_not_its_address_or_interface(place):
    assert place(HOME) == place(HOME, "eth0", "198.51.100.1", "other") != place(CAFE)
    assert place(bytes(6)) is None and place(b"", "tun0") is None
    assert place(b"", "wwan0") == place(HOME, "wwan0") != place(b"", "ppp0")


def test_the_default_route_names_the_router(place):
    lesser = [Route(True, False, 0, "192.0.2.7", 3), Route(False, True, 0, "fe80::1", 3)]
    assert place(HOME, more=[*lesser, Route(False, False, 600, "192.0.2.8", 3)]) == place(HOME)


def test_networks_that_share_a_virtual_router_are_told_apart(place):
    ids = place(VRRP), place(VRRP, ssid="campus"), place(VRRP, router="198.51.100.1")
    assert len(set(ids)) == 3


def test_linuxs_numbers_are_those_of_its_headers(tmp_path):
    names = [name for name in vars(linux) if name.isupper() and not name.startswith("_")]
    headers = (f"#include <linux/{name}.h>" for name in ("rtnetlink", "genetlink", "nl80211"))
    checks = (f'_Static_assert({name} == {getattr(linux, name)}, "");' for name in names)
    (tmp_path / "a.c").write_text("\n".join([*headers, *checks]))
    assert len(names) > 10
    assert subprocess.run([need("cc"), "-fsyntax-only", tmp_path / "a.c"]).returncode == 0


def test_the_kernel_answers_a_generic_command():
    assert (linux.generic_family(b"nlctrl"), linux.generic_family(b"no such")) == (16, 0)
    assert linux.ssid("lo", 1) == ""


MAC = {
    "netstat": """Routing tables

Internet:
Destination        Gateway            Flags               Netif Expire
default            link#22            UCSg                utun4
default            192.0.2.254        UGScIg                en0
192.0.2            link#11            UCS                   en0      !
192.0.2.254        2:0:0:0:a:1        UHLWIir               en0   1187

Internet6:
Destination        Gateway            Flags               Netif Expire
default            fe80::1%en5        UGcg                  en5
default            fe80::%utun0       UGcIg               utun0
""",
    "arp": """? (192.0.2.9) at (incomplete) on en0 ifscope [ethernet]
? (192.0.2.254) at 2:0:0:0:a:1 on en0 ifscope [ethernet]
""",
    "ndp": """Neighbor           Linklayer Address  Netif Expire    St Flgs Prbs
fe80::1%en5        2:0:0:0:b:1          en5 23h59m58s S  R
""",
}


def test_macos_gives_the_same_ids(place, monkeypatch):
    ids = {"en0": place(HOME), "en5": place(CAFE)}
    monkeypatch.setattr(bsd, "_run", lambda program, *_: MAC[program])
    monkeypatch.setattr(routers, "SYSTEM", bsd)
    identities = routers.places({"en0": 11, "en5": 12, "utun0": 20, "utun4": 22})
    assert {name: entry.id for name, entry in identities.items()} == ids


@pytest.mark.parametrize(
    ("printed", "ssid"),
    [
        ("  BSSID : 2:0:0:0:a:1\n  SSID : Café : 2\n  Security : WPA2_PSK\n", "Café : 2"),
        ("  BSSID : <redacted>\n  SSID : <redacted>\n", ""),
        ('\tssid "my home" channel 36 (5180 MHz 11a)\n', "my home"),
        ("\tssid attic channel 6 (2437 MHz 11g)\n", "attic"),
        ('\tssid "" channel 1 (2412 MHz 11b)\n', ""),
    ],
)
def test_the_ssid_on_macos_and_freebsd(monkeypatch, printed, ssid):
    monkeypatch.setattr(bsd, "_run", lambda *_: printed)
    assert bsd.ssid("en0", 11) == ssid


def test_the_ssid_on_windows_in_any_language():
    listing = """
Es sind 2 Schnittstellen auf dem System vorhanden:

    Name                   : WLAN 2
    Status                 : getrennt

    Name                   : WLAN
    SSID                   : home
    BSSID                  : 02:00:00:00:0a:01
""".replace("\n", "\r\n")
    assert [windows.ssid_in(listing, name) for name in ("WLAN", "WLAN 2")] == ["home", ""]

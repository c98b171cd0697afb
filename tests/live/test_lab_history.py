"""A laptop that roams between two networks with the same addresses."""

import re
import shlex
import subprocess
import time

import pytest
from conftest import need
from remembered import about, kept
from test_lab_watch import watching

from tools import lab
from tools.lab import roaming, traffic
from tools.lab.roaming import CAFE, HOME, LAPTOP

pytestmark = pytest.mark.lab
SITE = traffic.SITES[0]


def remembered(events):
    return [event["link"]["capacity_bps"] for event in events if event["type"] == "remembered"]


@pytest.mark.slow
def test_both_networks_are_remembered_after_a_kill_and_a_restart(history_file, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "4321")
    with roaming.world():
        with watching(host=LAPTOP) as (watch, first):
            roaming.use("download", SITE, "cubic", 1.5)
            roaming.join(CAFE)
            roaming.use("download", SITE, "cubic", 2.5)
            time.sleep(1.2)
            watch.kill()
        with watching(host=LAPTOP) as (_, second):
            time.sleep(1)
            roaming.join(HOME)
            time.sleep(2)  # with no traffic of its own
    assert remembered(first) == [] and remembered(second) == about(8e6, 50e6)
    assert not any(event["type"] == "link" for event in second)
    assert kept() == [about(50e6), about(8e6)]
    assert (history_file.stat().st_uid, history_file.stat().st_mode & 0o777) == (4321, 0o600)


def test_the_screen_and_q_with_only_the_services_capability(history_file):
    def screen(wanted):
        for _ in range(50):
            time.sleep(0.2)
            shown = subprocess.check_output([*tmux, "capture-pane", "-p"], text=True)
            if re.search(wanted, shown):
                return shown
        raise AssertionError(shown)

    tmux = [need("tmux"), "-L", lab.namespace("tmux")]
    only = "setpriv", "--bounding-set=-all,+net_raw", "--inh-caps=-all"
    command = shlex.join(lab.on(LAPTOP, *only, *lab.NETTIMER, "watch", "--duration", 40))
    script = f"TZ=XXX-5:30 {command}; echo status $? $(stty -a | grep -o ' echo '); sleep 9"
    with roaming.world():
        subprocess.run([*tmux, "new-session", "-d", "-x", "80", "-y", "24", script], check=True)
        try:
            local = time.strftime("%H:%M", time.gmtime(time.time() + 19_800))
            assert re.search(f"{local}|:0[0-4] ", screen("eth0 on net-"))
            with lab.running(LAPTOP, *lab.programs.TRAFFIC, "download", SITE, "cubic", 9):
                screen(r"Down [45]\d\.\d Mb/s +measured now .*█{8}.* \+\d+ ms")
            subprocess.run([*tmux, "send-keys", "q"], check=True)
            left = screen("status 0 echo")
        finally:
            subprocess.run([*tmux, "kill-server"])
    assert re.search(r"^Watched [\d,]+ packets.*\n.*\neth0 on net-\w+ +Down +[45]\d", left)
    assert kept() == [about(50e6)]

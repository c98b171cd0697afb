"""The manual, held to the product."""

import os
import re
import shlex
import subprocess
import sys
import sysconfig

import pytest
from conftest import ROOT, cli

from nettimer.estimators.registry import ESTIMATORS

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), ROOT / "captures/README.md"]


def documented(language):
    return [
        block
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


@pytest.mark.parametrize(
    "block", [block for block in documented("console") if "captures/" in block]
)
def test_documented_commands_print_what_the_docs_show(block, tmp_path):
    (tmp_path / "captures").symlink_to(ROOT / "captures")
    environment = os.environ | {
        "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
        "COLUMNS": "80",
    }
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
        output = subprocess.check_output(
            command, shell=True, text=True, cwd=tmp_path, env=environment
        )
        assert output.strip() == shown.strip()


def test_every_documented_command_uses_real_flags():
    helps = {
        name: cli(name, "--help").stdout
        for name in ("download", "analyze", "watch", "serve", "probe", "hops")
    }
    text = "".join([*documented("(?:sh|console)"), *helps.values()])
    commands = re.findall(rf"nettimer ({'|'.join(helps)}) ([^\n#|`]*)", text)
    assert len(commands) > 20
    for name, rest in commands:
        for flag in (word for word in shlex.split(rest) if word.startswith("--")):
            assert re.search(rf"^  (-\w, )?{flag}\b", helps[name], re.M), (name, flag)


def test_documented_python_runs():
    script = "".join(documented("python"))
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT)
    assert "5.2 Mb/s" in printed and "192.0.2.16/28" in printed and "PBF finds 12 Mb/s" in printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_file_and_a_heading():
    links = [
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text())
    ]
    assert len(links) > 50
    assert [file for file, _ in links if not file.exists()] == []
    assert [
        (file, anchor) for file, anchor in links if anchor and anchor not in anchors(file)
    ] == []


@pytest.mark.parametrize(
    "page", ["CONTRIBUTING.md", "docs/architecture.md", "docs/methods.md", "docs/papers.md"]
)
def test_the_source_files_that_a_page_names_exist(page):
    files = [file for name in ("nettimer", "tests", "tools") for file in ROOT.glob(f"{name}/**/*")]
    paths = " ".join(file.as_posix() for file in files)
    named = re.findall(r"`([a-z_/]+(?:\.py|/))`", (ROOT / page).read_text())
    assert named and [name for name in named if f"/{name}" not in paths] == []


def test_the_manual_lists_every_estimator():
    table = (ROOT / "docs/methods.md").read_text().split("| Estimator |")[1].split("\n\n")[0]
    assert set(re.findall(r"^\| `(\w+)`", table, re.M)) == set(ESTIMATORS)

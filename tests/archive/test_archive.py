import contextlib
import json
import os
import shutil
import subprocess
import sys
import time

import distributed
import duckdb
import pandas as pd
import psutil
import pytest
import synth
from conftest import CAPTURES, TRUTH, capture, cli, cli_json

import nettimer
from nettimer import archive
from nettimer.archive import cluster as cluster_runner
from nettimer.archive import store
from nettimer.passive.options import Options


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/deep").mkdir(parents=True)
    for name, place in (("clean", "a.pcap.gz"), ("video", "deep/a.pcap.gz"), ("short", '=1+1,"x"')):
        shutil.copy(capture(name), tmp_path / "in" / place)
    (tmp_path / "in/notes.txt").write_text("not a capture")
    return tmp_path / "in"


def reader_of(pipe, processes):
    for _ in range(600):
        for process in processes():
            with contextlib.suppress(OSError, psutil.Error):
                if any(
                    os.readlink(f"/proc/{process.pid}/fd/{fd}") == str(pipe)
                    for fd in os.listdir(f"/proc/{process.pid}/fd")
                ):
                    return process
        time.sleep(0.05)
    raise AssertionError("nothing opened the pipe")


def test_each_file_gets_its_result_whatever_the_jobs(folder):
    one, two = (cli_json("analyze", folder, "--jobs", jobs) for jobs in (1, 2))
    assert one == two
    rates_bps = [file["result"]["paths"][0]["capacity_bps"] for file in one["files"]]
    assert rates_bps == pytest.approx(
        [TRUTH[name]["capacity_bps"] for name in ("short", "clean", "video")], rel=0.03
    )


def test_a_bad_file_costs_only_itself(folder):
    (folder / "bad.pcap").write_text("junk")
    done = cli("analyze", folder)
    assert done.returncode == 1
    assert "3 analysed, 1 failed" in done.stdout and "bad.pcap is not a pcap" in done.stdout


def test_a_rerun_redoes_only_what_changed(folder, tmp_path, monkeypatch):
    files = archive.find_captures([str(folder)], [])

    def reused(options=None):
        return [
            file.reused
            for file in archive.analyze_files(
                files, options or Options(), out=tmp_path / "out"
            ).files
        ]

    assert (reused(), reused()) == ([False] * 3, [True] * 3)
    shutil.copy(capture("lossy"), files[1])
    next((tmp_path / "out").glob("_1*.json")).write_text('{"schema": 1, "pa')
    assert reused() == [False, False, True]
    assert reused(Options(window=50)) == [False] * 3
    monkeypatch.setattr(store, "__version__", "99")
    assert reused(Options(window=50)) == [False] * 3


@pytest.mark.parametrize("name", ["s.csv", "s.jsonl"])
def test_the_summary_loads_as_it_is(folder, tmp_path, name):
    cli(
        "analyze", *sorted(os.listdir(folder))[:2], "--summary", file := tmp_path / name, cwd=folder
    )
    frame = pd.read_csv(file) if name == "s.csv" else pd.read_json(file, lines=True)
    assert (
        frame["file"].tolist()
        == [("./" if name == "s.csv" else "") + '=1+1,"x"'] * 2 + ["a.pcap.gz"] * 2
    )
    query = f"select max(capacity_bps), count(capacity_bps) from '{file}' where file = 'a.pcap.gz'"
    assert duckdb.sql(query).fetchall()[0] == pytest.approx(
        (TRUTH["clean"]["capacity_bps"], 1), rel=0.01
    )


def test_join_reads_a_rotated_set_in_time_order(save):
    records = synth.records_of(capture("handover"))
    parts = [
        save(synth.pcap(records[at : at + 2000]), f"ring{9 - at // 2000}.pcap")
        for at in range(0, len(records), 2000)
    ]
    assert cli_json("analyze", parts[0].parent, "--join") == cli_json(
        "analyze", capture("handover")
    )


@pytest.mark.parametrize("victim", ["worker", "run"])
def test_a_kill_costs_at_most_the_file_in_hand(folder, tmp_path, victim):
    os.mkfifo(pipe := tmp_path / "slow.pcap")
    held = os.open(pipe, os.O_RDWR)
    arguments = [
        "analyze",
        folder / "a.pcap.gz",
        pipe,
        folder / "deep",
        "--jobs",
        "1",
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "nettimer", *arguments, "--json"], stdout=subprocess.PIPE
    ) as run:
        worker = reader_of(pipe, psutil.Process(run.pid).children)
        (worker if victim == "worker" else run).kill()
        output = run.communicate(timeout=60)[0]  # ends only once no orphan holds the pipe
    os.close(held)
    if victim == "worker":
        assert [file.get("error", {}).get("code") for file in json.loads(output)["files"]] == [
            None,
            "worker_died",
            None,
        ]
    pipe.unlink()
    shutil.copy(capture("short"), pipe)
    assert f"({1 + (victim == 'worker')} already done)" in cli(*arguments).stdout
    assert cli_json(*arguments) == cli_json(*arguments[:-2])


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(tmp_path):
    os.mkfifo(pipe := tmp_path / "slow.pcap")
    held = os.open(pipe, os.O_RDWR)
    with local_cluster(tmp_path, n_workers=2, threads_per_worker=1, failures=3) as cluster:
        command = [
            sys.executable,
            "-m",
            "nettimer",
            "analyze",
            pipe,
            CAPTURES,
            "--json",
            "--scheduler",
            cluster.scheduler_address,
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
            worker = reader_of(
                pipe, lambda: [psutil.Process(worker.pid) for worker in cluster.workers.values()]
            )
            os.replace(shutil.copy(capture("short"), tmp_path / "whole"), pipe)
            worker.kill()
            output = run.communicate(timeout=100)[0]
    os.close(held)
    assert json.loads(output) == cli_json("analyze", pipe, CAPTURES)


def local_cluster(tmp_path, failures=0, **options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": failures},
        local_directory=tmp_path,
        **options,
    )


def test_a_file_that_kills_workers_fails_alone(tmp_path):
    killer = shutil.copy(capture("short"), tmp_path / "killer.pcap")
    (tmp_path / "die.py").write_text(
        "import os, sys\n"
        f"sys.addaudithook(lambda e, a: e == 'open' and a[0] == {str(killer)!r} and os._exit(1))\n"
    )
    with local_cluster(
        tmp_path, n_workers=1, threads_per_worker=2, preload=[str(tmp_path / "die.py")]
    ) as dask:
        results = nettimer.analyze_archive(
            [capture("clean"), killer, capture("paced")], scheduler=dask.scheduler_address
        )
    assert [file.error and file.error.code for file in results.files] == [None, "worker_died", None]


def test_losing_the_last_worker_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_runner, "WORKERS_S", 2)
    with local_cluster(
        tmp_path, n_workers=1, threads_per_worker=1, processes=False, protocol="tcp"
    ) as dask:
        results = nettimer.analyze_archive(
            CAPTURES, scheduler=dask.scheduler_address, on_done=lambda _: dask.scale(0)
        )
    assert results.files[-1].error.code == "no_workers" and any(
        file.result for file in results.files
    )


def test_the_scheduler_needs_no_nettimer(tmp_path):
    (tmp_path / "bare.py").write_text("import sys\nsys.modules['nettimer'] = None\n")
    command = [
        sys.executable,
        "-m",
        "distributed.cli.dask_scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        "0",
    ]
    command += [
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
        "--preload",
        tmp_path / "bare.py",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as scheduler:
        try:
            address = next(line.split()[-1] for line in scheduler.stderr if "Scheduler at" in line)
            worker = [
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                address,
                "--no-nanny",
                "--no-dashboard",
            ]
            with subprocess.Popen(
                [*worker, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"], cwd=tmp_path
            ) as process:
                try:
                    results = nettimer.analyze_archive(capture("clean"), scheduler=address)
                finally:
                    process.kill()
        finally:
            scheduler.kill()
    assert results.files[0].result.paths[0].capacity_bps


@pytest.mark.parametrize(
    ("tool", "command"),
    [
        ("pipx", "pipx inject nettimer"),
        ("uv", "uv pip install --python "),
        ("pip", "-m pip install"),
    ],
)
def test_the_hint_for_dask_fits_the_installation(folder, tmp_path, monkeypatch, tool, command):
    (tmp_path / f"{tool}_metadata.json").touch()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr("importlib.util.find_spec", lambda _: tool != "uv")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(nettimer.InputError, match=command):
        nettimer.analyze_archive(folder, scheduler="tcp://127.0.0.1:1")

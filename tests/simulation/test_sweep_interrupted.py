"""Ctrl-C on a Dask sweep of many chunks."""

import contextlib
import sqlite3
import time

import pytest

import fastmusic as fm

distributed = pytest.importorskip("distributed")


def test_dask_is_stopped_in_one_request_and_keeps_what_has_finished(tmp_path, monkeypatch):
    def stalling(trial, scene):
        if distributed.get_worker().state.executed_count >= 10:
            time.sleep(0.2)
        return scene.positions

    def interrupt(done, total):
        while sum(each.status == "finished" for each in list(client.futures.values())) < 10:
            time.sleep(0.01)
        raise KeyboardInterrupt

    def sweep(**options):
        settings = {"trials": 200, "chunk_size": 1, "checkpoint": tmp_path / "kept", **options}
        return fm.sweep(fm.paper_scene(3), "snr_db", [10], **settings)

    requests, cancel = [], distributed.Client.cancel
    monkeypatch.setattr(
        distributed.Client, "cancel", lambda *both, **more: requests.append(cancel(*both, **more))
    )
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, local_directory=tmp_path, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        with pytest.raises(KeyboardInterrupt), fm.progress.reporting(interrupt):
            sweep(estimators=stalling, executor=client)
        assert len(requests) == 1
        # It would wait 40 s behind the other chunks, were they still to run.
        assert client.submit(abs, -1, priority=-1).result(timeout=20) == 1

    with contextlib.closing(sqlite3.connect(tmp_path / "kept")) as database:
        assert 10 <= database.execute("SELECT count(*) FROM trials").fetchone()[0] < 200

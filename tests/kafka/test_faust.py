"""What the service needs of Faust, and of the folder that Faust keeps its table in."""

import asyncio
import shutil
from types import SimpleNamespace

import faust
import pytest

from sievestream.kafka.agents import App
from sievestream.kafka.coordinator.table import StateTable
from sievestream.model.errors import SievestreamError
from sievestream.web.view import View

NO_CLIENTS = SimpleNamespace(name="test")


@pytest.mark.parametrize("hook", ["_create_directories", "_wait_for_table_recovery_completed"])
def test_a_faust_without_one_of_our_hooks_is_refused_by_name(hook, monkeypatch, tmp_path):
    monkeypatch.delattr(faust.App, hook)
    with pytest.raises(SievestreamError, match=f"has no App.{hook}.*pip install"):
        App(NO_CLIENTS, View(serves_summary=True), tmp_path)


@pytest.mark.parametrize("moment", ["start", "recovery", "write"])
def test_a_table_folder_that_cannot_be_written_names_the_flag(moment, tmp_path):
    async def use():
        app = App(NO_CLIENTS, View(serves_summary=True), tmp_path)
        table = StateTable(app, NO_CLIENTS, "test.changelog")
        # A file in the folder's place stops root too, which permissions would not.
        shutil.rmtree(app.conf.tabledir)
        app.conf.tabledir.touch()
        if moment == "start":
            await app.on_first_start()
        elif moment == "recovery":
            table.recover("topic id", writer=None)
        else:
            table.committed({"root": b""}, 0)

    with pytest.raises(SievestreamError, match=f"--data-dir: cannot keep the table in {tmp_path}"):
        asyncio.run(use())


def test_rocksdb_keeps_only_a_few_short_logs_of_its_own(tmp_path):
    async def use():
        app = App(NO_CLIENTS, View(serves_summary=True), tmp_path)
        table = StateTable(app, NO_CLIENTS, "test.changelog")
        for offset in range(8):
            table.committed({f"item/{offset}": b"post", f"item/{offset - 1}": None}, offset)
            table._store._dbs.pop(0).close()
        return app.conf.tabledir

    folder = asyncio.run(use())
    assert len(list(folder.rglob("LOG*"))) == 3
    assert "max_log_file_size=262144" in max(folder.rglob("OPTIONS*")).read_text()

import errno
import os
import time
from concurrent.futures import wait

import pytest

import fitgrowth as fg
from fitgrowth.compiling import store
from fitgrowth.threads import in_background

posix = pytest.mark.skipif(not hasattr(os, "getuid"), reason="this system has no modes")


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("FITGROWTH_CACHE", str(tmp_path))
    return tmp_path


@posix
def test_what_others_could_have_written_is_not_read(root):
    own = root / f"compiled-{os.getuid()}"
    own.mkdir()
    own.chmod(0o775)
    store.write("key", b"code")
    assert own.stat().st_mode & 0o777 == 0o700
    assert store.read("key") == b"code"
    (own / "key").chmod(0o664)
    assert store.read("key") is None


@posix
def test_a_folder_of_another_user_is_named_and_not_used(root, monkeypatch):
    monkeypatch.setattr(store, "_USER", os.getuid() + 1)
    with pytest.warns(fg.FitgrowthWarning, match="Set FITGROWTH_CACHE to a folder of your own"):
        store.write("key", b"code")
    assert [path for path in root.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize("kept", [0, 10, -1])
def test_a_truncated_entry_is_absent_until_it_is_written_anew(root, kept):
    store.write("key", b"code")
    path = store.folder() / "key"
    path.write_bytes(path.read_bytes()[:kept])
    assert store.read("key") is None
    store.write("key", b"code")
    assert store.read("key") == b"code"


def test_an_entry_under_another_name_is_absent(root):
    store.write("one", b"code")
    (store.folder() / "one").rename(store.folder() / "other")
    assert store.read("other") is None


def test_the_old_and_the_least_used_are_pruned(root, monkeypatch):
    for key, days in {"used": 3, "unused": 2, "ancient": store.MOST_DAYS + 1}.items():
        store.write(key, bytes(1000))
        os.utime(store.folder() / key, (time.time() - days * 86400,) * 2)
    store.write("small", b"")
    assert sorted(os.listdir(store.folder())) == ["small", "unused", "used"]
    monkeypatch.setattr(store, "MOST_BYTES", 2500)
    store.read("used")
    store.write("new", bytes(1000))
    assert sorted(os.listdir(store.folder())) == ["new", "small", "used"]


def test_an_empty_name_keeps_nothing(monkeypatch):
    monkeypatch.setenv("FITGROWTH_CACHE", "")
    store.write("key", b"code")
    assert store.read("key") is None


@posix
def test_an_entry_that_another_is_making_is_waited_for(root):
    def second():
        with store.locked("key"):
            return store.read("key")

    with store.locked("key"):
        waiter = in_background(second)
        assert not wait([waiter], 0.2).done
        store.write("key", b"code")
    assert waiter.result() == b"code"


def test_a_lock_that_is_never_released_only_delays(root, monkeypatch):
    def second():
        with store.locked("key"):
            store.write("key", b"code")

    monkeypatch.setattr(store, "_LONGEST_WAIT", 0.1)
    with store.locked("key"):
        in_background(second).result()
    assert store.read("key") == b"code"


@posix
def test_a_disk_without_locks_is_not_waited_for(root, monkeypatch):
    attempts = []

    def refuse(*arguments):
        attempts.append(arguments)
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with store.locked("key"):
        store.write("key", b"code")
    assert (store.read("key"), len(attempts)) == (b"code", 1)

import shutil
import subprocess
import sys

import pytest

from copulastream import InvalidInputError
from copulastream_server.folder import STORE_FILE, DamagedFolderError, StateFolder, run_script
from copulastream_wire.errors import ConflictError, StorageError
from tests.support.disks import fill, on_a_small_disk

FIRST = "CREATE TABLE notes (text BLOB);"
SECOND = "ALTER TABLE notes ADD COLUMN size INTEGER DEFAULT 7"


def write(folder, text):
    with folder.transaction() as db:
        db.execute("INSERT INTO notes (text) VALUES (?)", (text,))


def test_the_id_lives_and_dies_with_the_store(tmp_path):
    ids = []
    for lose in (False, True, False):
        with StateFolder(tmp_path, "worker", [FIRST]) as folder:
            ids.append(folder.id)
        if lose:
            (tmp_path / STORE_FILE).unlink()
    assert ids[0] == ids[1] != ids[2]


def test_a_folder_in_use_is_refused_by_name(tmp_path):
    with StateFolder(tmp_path, "worker", [FIRST]), pytest.raises(ConflictError, match=str(tmp_path)):
        StateFolder(tmp_path, "worker", [FIRST])


def test_an_older_store_is_migrated_and_a_newer_one_refused(tmp_path):
    with StateFolder(tmp_path, "worker", [FIRST]) as folder:
        write(folder, "kept")
    with StateFolder(tmp_path, "worker", [FIRST, SECOND]) as folder:
        assert folder.read("SELECT * FROM notes") == [("kept", 7)]
    with pytest.raises(InvalidInputError, match=r"format 2.*upgrade"):
        StateFolder(tmp_path, "worker", [FIRST])


def test_the_folder_of_another_kind_of_server_is_refused(tmp_path):
    StateFolder(tmp_path, "worker", [FIRST]).close()
    with pytest.raises(InvalidInputError, match="holds worker state"):
        StateFolder(tmp_path, "aggregator", [FIRST])


def test_a_damaged_store_or_a_plain_file_is_named(tmp_path):
    (tmp_path / STORE_FILE).write_text("not a database" * 100)
    for path in (tmp_path, tmp_path / STORE_FILE):
        with pytest.raises(StorageError, match=f"cannot use the state folder {path}"):
            StateFolder(path, "worker", [FIRST])


def test_a_transaction_is_unseen_until_it_ends_and_undone_by_an_error(tmp_path):
    with StateFolder(tmp_path, "worker", [FIRST]) as folder:
        with pytest.raises(KeyError), folder.transaction() as db:
            db.execute("INSERT INTO notes VALUES ('half')")
            assert folder.read("SELECT * FROM notes") == []
            raise KeyError
        assert folder.read("SELECT * FROM notes") == [] and folder.fault is None


def test_a_full_store_is_a_fault_until_a_write_succeeds(tmp_path):
    with StateFolder(tmp_path, "worker", [FIRST]) as folder:
        with folder.transaction() as db:
            db.execute("PRAGMA max_page_count = 10")
        with pytest.raises(StorageError, match="full"):
            write(folder, bytes(100_000))
        assert "full" in folder.fault
        write(folder, "small")
        assert folder.fault is None and folder.read("SELECT * FROM notes") == [("small",)]


def test_a_migration_may_be_a_function_and_is_undone_if_it_fails(tmp_path):
    def measure(db):
        run_script(db, f"{SECOND}; -- a comment; with a semicolon\nUPDATE notes SET text = text || ';'")
        db.execute("UPDATE notes SET size = ?", (len(db.execute("SELECT text FROM notes").fetchone()[0]),))

    with StateFolder(tmp_path, "worker", [FIRST]) as folder:
        write(folder, "kept")
    with pytest.raises(ZeroDivisionError):
        StateFolder(tmp_path, "worker", [FIRST, lambda db: measure(db) or 1 / 0])
    with StateFolder(tmp_path, "worker", [FIRST, measure]) as folder:
        assert folder.read("SELECT * FROM notes") == [("kept;", 5)]


def test_a_damaged_page_is_named_and_is_no_fault_of_the_whole_folder(tmp_path):
    migrations = [FIRST + "CREATE TABLE others (text BLOB)"]
    with StateFolder(tmp_path, "worker", migrations) as folder:
        ((page,),) = folder.read("SELECT rootpage FROM sqlite_master WHERE name = 'others'")
    with (tmp_path / STORE_FILE).open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    with StateFolder(tmp_path, "worker", migrations) as folder:
        with pytest.raises(DamagedFolderError, match=STORE_FILE):
            folder.read("SELECT * FROM others")
        with pytest.raises(DamagedFolderError), folder.transaction() as db:
            db.execute("INSERT INTO others VALUES ('lost')")
        assert folder.fault is None
        write(folder, "kept")


def delete(folder, condition):
    with folder.transaction(freeing=True) as db:
        db.execute(f"DELETE FROM notes WHERE {condition}")


def test_what_is_deleted_is_no_longer_in_the_files(tmp_path):
    with StateFolder(tmp_path, "worker", [FIRST]) as folder:
        for text in (b"secret", b"secret" * 100_000, b"public" * 100_000):
            write(folder, text)
        delete(folder, "rowid < 3")
    stored = b"".join(each.read_bytes() for each in tmp_path.glob(f"{STORE_FILE}*"))
    assert b"public" in stored and b"secret" not in stored


@pytest.mark.slow
@on_a_small_disk(megabytes=64)
def test_a_store_that_has_filled_its_disk_deletes_and_returns_the_room(disk):
    for size in (30_000, 9_000_000):
        with StateFolder(disk / str(size), "worker", [FIRST]) as folder:
            with pytest.raises(StorageError):
                while True:
                    write(folder, bytes(size))
            ((count,),) = folder.read("SELECT count(*) FROM notes")
            assert count * size > 30 * 2**20 and folder.fault
            delete(folder, f"rowid < {count}")
            assert shutil.disk_usage(disk).free > (count - 1) * size
            write(folder, bytes(size))
            assert folder.fault is None
        shutil.rmtree(folder.path)


@pytest.mark.slow
@on_a_small_disk(megabytes=40)
def test_a_folder_opens_reads_and_deletes_on_a_disk_that_others_keep_full(disk):
    with StateFolder(disk / "state", "worker", [FIRST]) as folder:
        for _ in range(20):
            write(folder, bytes(2**20))
    for left in (20, 15, 10):
        filler = fill(disk)
        with StateFolder(disk / "state", "worker", [FIRST]) as folder:
            assert folder.read("SELECT count(*) FROM notes") == [(left,)]
            fill(disk)
            with pytest.raises(StorageError):
                write(folder, "small")
            delete(folder, f"rowid <= {25 - left}")
    filler.unlink()
    with StateFolder(disk / "state", "worker", [FIRST]) as folder:
        write(folder, "small")
        assert folder.read("SELECT count(*) FROM notes") == [(6,)]


@pytest.mark.slow
def test_the_servers_can_be_imported_without_fcntl():
    code = "import sys; sys.modules['fcntl'] = None; import copulastream_server.{}.run"
    for kind in ("worker", "aggregator"):
        subprocess.run([sys.executable, "-c", code.format(kind)], check=True)

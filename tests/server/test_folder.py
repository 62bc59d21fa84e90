import pytest

from copulastream import InvalidInputError
from copulastream_server.folder import STORE_FILE, StateFolder
from copulastream_wire.errors import ConflictError, StorageError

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

"""The stored format: what we write we can read, and nothing else gets past the decoder."""

import os
import pickle
import zlib

import numpy as np
import pytest
import zstandard

from copulastream import CopulaStreamError, CopulaSummary, CorruptSummaryError, TableSummary
from copulastream.codec.table import decode_cell, encode_cell, peek_cell
from copulastream.packing.rows import decode_rows, encode_rows
from copulastream.v1 import summary_pb2
from tests.support.sweeps import sweep_size

MUTATIONS = sweep_size("COPULASTREAM_TEST_MUTATIONS", quick=200, full=800)


def make_table(hold_rows):
    rng = np.random.default_rng(0)
    table = TableSummary(
        ("a", "b", "c"),
        epsilon=0.2,
        tail_epsilon=0.5,
        by="k",
        time="t",
        window="1d",
        timezone="Asia/Tokyo",
        keep_rows=4,
        hold_rows=hold_rows,
    )
    values = np.round(rng.normal(size=(3, 300)), 1)
    values[rng.random(values.shape) < 0.05] = np.nan
    times = rng.choice([0, 86_400, np.nan], 300)
    rows = dict(zip("abc", values, strict=True), k=np.where(times == 0, "p", "é"), t=times)
    table.update(rows)
    if hold_rows:
        # The first cell then has both summaries and held rows, and the columns take every packed form.
        cells = {key: cell.folded() if key.labels == ("p",) else cell for key, cell in table.cells.items()}
        table = TableSummary.from_cells(table.spec, cells)
        more = {"a": np.sin(values[0, :40].round()), "b": rng.normal(size=40), "c": values[2, :40]}
        table.update(more | {"k": rows["k"][:40], "t": times[:40]}, rng.integers(1, 3, 40))
    return table


@pytest.fixture(scope="module", params=[False, True], ids=["folded", "holding"])
def table(request):
    return make_table(request.param)


def body_of(table):
    return summary_pb2.Envelope.FromString(table.to_bytes()).body


def sealed(body, version=1):
    envelope = summary_pb2.Envelope(
        signature="copulastream", version=version, body=body, checksum=zlib.crc32(body)
    )
    return envelope.SerializeToString()


def test_bytes_files_and_pickles_lose_nothing(table, tmp_path):
    table.save(tmp_path / "t.copula")
    for copy in (TableSummary.load(tmp_path / "t.copula"), pickle.loads(pickle.dumps(table))):
        assert copy.to_bytes() == table.to_bytes()
        assert (copy.spec, copy.spec.time, copy.n, copy.skipped) == (table.spec, "t", table.n, table.skipped)
    assert TableSummary.from_bytes(TableSummary().to_bytes()).n == 0


def test_a_transposed_pair_stays_transposed(table):
    pair = table.pair("b", "a")
    for copy in (CopulaSummary.from_bytes(pair.to_bytes()), TableSummary.from_pair(pair).pair()):
        assert (copy.columns, copy.transposed) == (("b", "a"), True)
        assert copy.cdf(0.2, 0.7).value == pytest.approx(table.pair("a", "b").cdf(0.7, 0.2).value)


def test_a_cell_travels_alone(table):
    for cell in table.cells.values():
        data = encode_cell(cell)
        assert encode_cell(decode_cell(data, table.spec)) == data
        n, skipped, size, held = peek_cell(data, table.spec)
        assert (n, skipped, held) == (cell.n, cell.skipped, cell.held)
        with pytest.raises(CorruptSummaryError, match="past the limit"):
            decode_cell(data, table.spec, limit=size - 1)
        with pytest.raises(CorruptSummaryError, match="not a copulastream summary"):
            TableSummary.from_bytes(data)


def test_every_cut_every_flipped_byte_and_any_tail_is_refused(table):
    data = table.to_bytes()
    damaged = [data[:end] for end in range(len(data))] + [data + b"\x28\x01", data + data]
    damaged += [data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data))]
    for each in damaged:
        with pytest.raises(CorruptSummaryError):
            TableSummary.from_bytes(each)


def test_newer_oversized_and_foreign_files_say_what_they_are(table, tmp_path):
    with pytest.raises(CorruptSummaryError, match=r"version 3.*upgrade"):
        TableSummary.from_bytes(sealed(b"anything", version=3))
    with pytest.raises(CorruptSummaryError, match="past the limit of 1,000"):
        TableSummary.from_bytes(table.to_bytes(), limit=1000)
    (tmp_path / "rows.csv").write_text("a,b\n1,2\n")
    with pytest.raises(CorruptSummaryError, match=r"rows\.csv: this is not a copulastream summary"):
        TableSummary.load(tmp_path / "rows.csv")


def test_a_file_outlives_a_change_in_the_rules_of_its_zone():
    table = make_table(hold_rows=False)
    message = summary_pb2.Table.FromString(body_of(table))
    message.cells[0].key.window_start += 3600
    older = TableSummary.from_bytes(sealed(message.SerializeToString()))
    groups = TableSummary.merge([older, table]).groups("window")
    assert (tuple(groups), sum(each.n for each in groups.values())) == (table.windows, 2 * table.n)


def kept_as(values):
    return lambda m: setattr(
        m.cells[0].cell.kept, "data", zstandard.compress(np.array(values, "<f8").tobytes())
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.cells.append(m.cells[0]), "repeated"),
        (lambda m: m.cells[0].key.labels.append("more"), "labels"),
        (lambda m: setattr(m.cells[0].key, "window_start", 5), "no window"),
        (lambda m: setattr(m.cells[0].key, "window_start", 2**62), "no window"),
        (lambda m: m.cells[0].key.ClearField("window_start"), "outside its windows"),
        (lambda m: m.cells[0].cell.pairs.pop(), "1 pairs"),
        (lambda m: setattr(m.cells[0].cell, "rows", 1), "folded 1 rows"),
        (lambda m: setattr(m.cells[0].cell, "skipped", 999), "same number"),
        (lambda m: setattr(m.cells[0].cell, "skipped", 2**63), "limit"),
        (lambda m: setattr(m.cells[0].cell.pairs[0], "tuples", 2**31), "past the limit"),
        (lambda m: setattr(m.cells[0].cell.kept, "rows", 5), "kept rows"),
        (kept_as(np.zeros(10**6)), "stated size"),
        (kept_as([1, 2, 3, 4, np.nan] + [0] * 11), "incomplete"),
        (kept_as([1, 3, 2, 4] + [0] * 12), "out of order"),
        (lambda m: setattr(m.spec.pairs[0], "y", 3), "do not fit"),
        (lambda m: setattr(m.spec, "timezone", "Mars/Olympus"), "zone"),
        (lambda m: m.spec.ClearField("accuracy"), "accuracy"),
    ],
)
def test_a_true_checksum_does_not_excuse_a_false_summary(change, cause):
    message = summary_pb2.Table.FromString(body_of(make_table(hold_rows=False)))
    change(message)
    with pytest.raises(CorruptSummaryError, match=cause):
        TableSummary.from_bytes(sealed(message.SerializeToString()))


def index_with(column, value):
    def change(message):
        index = decode_rows(message.held.index, 3)
        index.values[column, 0] = value
        message.held.index.CopyFrom(encode_rows(index))

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: setattr(m.spec, "hold_rows", False), "where it may not"),
        (lambda m: m.cells[0].cell.held.CopyFrom(m.held.rows), "where it may not"),
        (lambda m: setattr(m.held.rows, "rows", 2**40), "past the limit"),
        (lambda m: setattr(m.held.rows, "rows", 7), "stated size|larger than"),
        (lambda m: setattr(m.held.index, "rows", 2**40), "past the limit"),
        (lambda m: m.held.rows.columns.pop(), "2 columns"),
        (lambda m: setattr(m.held.rows.columns[2], "decimals", 99), "99 decimals"),
        (lambda m: setattr(m.held.rows.columns[3], "least", -5), "weights"),
        (lambda m: m.held.labels.pop(), "does not fit"),
        (lambda m: m.held.labels[0].values.append("x" * 300), "past the limit"),
        (index_with(0, 1), "out of order"),
        (index_with(0, 2), "out of range"),
        (index_with(1, 5), "no window"),
        (index_with(1, np.nan), "outside its windows"),
        (index_with(2, 0), "out of range"),
        (index_with(2, 1), "are stored"),
    ],
)
def test_nor_does_it_excuse_false_held_rows(change, cause):
    message = summary_pb2.Table.FromString(body_of(make_table(hold_rows=True)))
    change(message)
    with pytest.raises(CorruptSummaryError, match=cause):
        TableSummary.from_bytes(sealed(message.SerializeToString(), version=2))


def mutate_bytes(data, rng):
    data, at = bytearray(data), rng.integers(len(data) + 1)
    data[at : at + rng.choice([0, 1, 1, 1, 4])] = rng.bytes(rng.choice([0, 1, 1, 1, 4]))
    return bytes(data)


def mutate_field(message, rng):
    """Change one field, at any depth. Compressed bytes are mostly changed inside their frame."""
    fields = message.ListFields()
    if not fields:
        return
    field, value = fields[rng.integers(len(fields))]
    if rng.random() < 0.05:
        message.ClearField(field.name)
    elif hasattr(value, "ListFields"):
        mutate_field(value, rng)
    elif not hasattr(value, "append"):
        setattr(message, field.name, mutate_value(value, rng))
    elif rng.random() < 0.1:
        value.append(value[0]) if rng.random() < 0.5 else value.pop()
    elif hasattr(value[at := int(rng.integers(len(value)))], "ListFields"):
        mutate_field(value[at], rng)
    else:
        value[at] = mutate_value(value[at], rng)


def mutate_value(value, rng):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return int(rng.choice([abs(value) + 1, abs(value - 1), 0, 2**31 - 1, abs(value + 86_400)]))
    if isinstance(value, float):
        return float(rng.choice([value * 2, value / 2, -value, np.nan, np.inf]))
    if isinstance(value, str):
        return str(rng.choice(["", value * 2, "a", "1h", "UTC", "window", "\0"]))
    if value.startswith(zstandard.FRAME_HEADER) and rng.random() < 0.9:
        inner = bytearray(zstandard.decompress(value))
        at = rng.integers(len(inner))
        inner[at] = (inner[at] + int(rng.choice([1, 2, -1, -2, 128]))) % 256
        return zstandard.compress(bytes(inner))
    return mutate_bytes(value, rng)


def use(table):
    """Merge, update, query and store a table. Only our own errors may come of it."""
    merged = TableSummary.merge([table, table])
    merged.update({name: [1.0] for name in merged.spec.inputs})
    merged.validate()
    assert TableSummary.from_bytes(merged.to_bytes()).n == 2 * table.n + 1
    try:
        for names in table.pairs:
            answer = table.pair(*names).cdf(0.3, 0.6)
            assert 0 <= answer.lower <= answer.value <= answer.upper <= 0.3 + 1e-12
        table.vine().sample(3)
    except CorruptSummaryError:
        raise
    except CopulaStreamError:
        pass


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning", "error::RuntimeWarning")
def test_mutated_files_are_refused_clearly_or_work(table):
    body, accepted = body_of(table), 0
    for seed in range(MUTATIONS):
        rng = np.random.default_rng(seed)
        message = summary_pb2.Table.FromString(body)
        part = message.held if table.spec.hold_rows else message.cells[rng.integers(len(message.cells))]
        mutate_field(part if seed % 2 else message, rng)
        data = sealed(message.SerializeToString() if seed % 3 else mutate_bytes(body, rng))
        try:
            decoded = TableSummary.from_bytes(data)
        except CorruptSummaryError:
            continue
        accepted += 1
        try:
            use(decoded)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert 0.02 * MUTATIONS < accepted < 0.5 * MUTATIONS


def test_a_failed_save_leaves_the_old_file_and_nothing_else(table, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "t.copula"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*t\.copula"):
        table.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_saving_keeps_a_file_private_and_a_link_a_link(table, tmp_path):
    path, link = tmp_path / "t.copula", tmp_path / "latest"
    path.touch(mode=0o600)
    link.symlink_to(path)
    table.save(link)
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, path.read_bytes()) == (0o600, table.to_bytes())

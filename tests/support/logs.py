"""A log that is written and rotated as a server and logrotate would do it."""

import gzip
import shutil


class Log:
    """Its rows count up from 0 in the column x. `form` is csv or jsonl."""

    def __init__(self, path, form):
        self.path, self.rows, self._form, self._renamed = path, 0, form, None

    def write(self, count, path=None):
        with (path or self.path).open("a") as file:
            if self._form == "csv" and not file.tell():
                file.write("x,y\n")
            for x in range(self.rows, self.rows + count):
                file.write(f"{x},{x % 7}.5\n" if self._form == "csv" else f'{{"x": {x}, "y": {x % 7}.5}}\n')
        self.rows += count

    def rename(self):
        self._renamed = self.path.rename(self._make_room())
        self.write(0)

    def copy_and_truncate(self):
        shutil.copy(self.path, self._make_room())
        self.path.write_bytes(b"")

    def write_to_renamed(self):
        """The server has not yet opened the new file."""
        if self._renamed:
            self.write(2, self._renamed)

    def compress(self):
        for path in list(self.path.parent.glob(f"{self.path.name}.*[0-9]")):
            path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()
        self._renamed = None

    def _make_room(self):
        self._renamed = None
        older = self.path.parent.glob(f"{self.path.name}.*")
        numbered = [(int(each.name.removesuffix(".gz").rpartition(".")[2]), each) for each in older]
        for number, path in sorted(numbered, reverse=True):
            path.rename(
                path.with_name(f"{self.path.name}.{number + 1}{'.gz' if path.suffix == '.gz' else ''}")
            )
        return self.path.with_name(f"{self.path.name}.1")

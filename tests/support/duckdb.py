"""DuckDB without the extensions that it would download."""

import duckdb


def offline_duckdb(**tables):
    """A connection in which each keyword names an Arrow table."""
    settings = {"autoinstall_known_extensions": False, "autoload_known_extensions": False, "threads": 1}
    connection = duckdb.connect(config=settings)
    for name, table in tables.items():
        connection.register(name, table)
    return connection

"""Today's producer and worker finish the jobs that the release began."""

import shutil

import numpy as np
import pytest

from tests.support import half_done_jobs as jobs
from tests.support.workers import Site, assert_holds


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture(scope="module")
def workers(site, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("workers")
    return [site.worker(shutil.copytree(folder, scratch / folder.name)).address for folder in jobs.FOLDERS]


@pytest.mark.slow
def test_a_job_with_labels_windows_and_weights(site, workers):
    progress = jobs.labelled_job(workers, 2)
    assert (progress.already, progress.durable) == (jobs.LABELLED_ROWS, jobs.LABELLED_ROWS)
    sends = [jobs.labelled_rows(send) for send in range(2)]
    x, y, copies = (np.concatenate([rows[name] for rows in sends]) for name in ("x", "y", "copies"))
    whole = ~np.isnan(x)
    assert_holds(site.client.copula("labelled"), x[whole], y[whole], copies[whole])
    assert site.client.table("labelled").select(where={"site": "é299"}).n == 6


def test_a_job_of_full_messages(site, workers):
    progress = jobs.plain_job(workers, 2)
    assert (progress.already, progress.durable) == (jobs.PLAIN_ROWS, jobs.PLAIN_ROWS)
    assert site.rows("plain") == 2 * jobs.PLAIN_ROWS


@pytest.mark.slow
def test_the_ingest_of_a_csv_file(site, workers, tmp_path):
    outcome = jobs.csv_job(workers, tmp_path)
    assert outcome.status == 0, outcome.err
    assert (outcome.json["already_sent"], outcome.json["sent"]) == (242_400, jobs.CSV_ROWS - 242_400)
    assert site.rows("csv") == np.count_nonzero(np.arange(jobs.CSV_ROWS) % 61 != 7)


def test_the_ingest_of_a_parquet_file(site, workers):
    outcome = jobs.parquet_job(workers)
    assert outcome.status == 0, outcome.err
    assert (outcome.json["already_sent"], outcome.json["sent"]) == (131_072, 205_704)
    table = site.client.table("parquet").fetch()
    assert table.n + table.skipped == 336_776

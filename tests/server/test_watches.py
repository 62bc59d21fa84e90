import json
import shutil
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from prometheus_client import CollectorRegistry
from prometheus_client.parser import text_string_to_metric_families

from copulastream import InvalidInputError, TableSummary
from copulastream.v1.query_pb2 import AskResponse
from copulastream_server.watches.file import read_watches
from copulastream_server.watches.watcher import watching
from tests.support.browser import requests_rows
from tests.support.cluster import free_address
from tests.support.commands import fail
from tests.support.forking import ForkedCluster
from tests.support.waiting import eventually
from tests.support.web import request, web_aggregator

EXAMPLES = Path(__file__).parents[2] / "examples" / "alerts"
TAU = '[[watch]]\nname = "tau"\nstream = "s"\nask = "kendall_tau"\n'
QUANTILE = TAU.replace("kendall_tau", "quantile") + 'column = "y"\n'
DRIFT = TAU.replace("kendall_tau", "drift")


def watches_of(folder, text, encoding="utf-8"):
    (folder / "watches.toml").write_text(text, encoding)
    return read_watches(folder / "watches.toml")


def gauges(url, name, **labels):
    """The samples of a gauge that have these labels."""
    families = text_string_to_metric_families(request(f"{url}/metrics").body.decode())
    samples = (each for family in families for each in family.samples)
    return [
        s for s in samples if s.name == f"copulastream_watch_{name}" and labels.items() <= s.labels.items()
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", r"start with \[\[watch\]\]"),
        (TAU.replace("[[watch]]", "[watch]"), r"start with \[\[watch\]\]"),
        (TAU.replace("[[watch]]", "[[watches]]"), "no place for 'watches'"),
        (TAU + "since = 15min", "not valid TOML.*line 5"),
        (TAU + TAU, r"watch 2 \(tau\): an earlier watch has the same name"),
        (TAU.replace('stream = "s"', ""), "needs `stream`"),
        (TAU.replace("kendall_tau", "kendal_tau"), "did you mean 'kendall_tau'"),
        (TAU.replace("kendall_tau", "sample"), "no question 'sample'"),
        (TAU + 'sinse = "1h"', "did you mean 'since'"),
        (TAU + 'since = "15 minutes"', "a length is written like"),
        (TAU + "every = 30", "`every` is from"),
        (TAU + 'pair = "x,y"', "`pair` is two columns"),
        (TAU + 'where = "a=b"', "`where` maps labels"),
        (TAU + 'by = ["window"]', "new series for ever"),
        (TAU + 'by = ["a.b", "a-b"]', "both be the label a_b"),
        (TAU + 'baseline = { since = "1d" }', "takes no `baseline`"),
        (QUANTILE, "needs `p`"),
        (QUANTILE + "p = 95", "0 to 1"),
        (QUANTILE + "p = [0.5, 0.9]", "`p` is one number"),
        (QUANTILE + 'p = 0.5\ngiven = "x >> 1"', "x >> 1"),
        (QUANTILE + 'p = 0.5\npair = ["x", "z"]', "no column 'y'"),
        (DRIFT, "needs `baseline`"),
        (DRIFT + 'baseline = { since = "15min", until = "1d" }', "in its baseline: since .* is later"),
        (DRIFT + 'baseline = { since = "1d" }\nfalse_alarms = 5', "false_alarms"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, words):
    with pytest.raises(InvalidInputError, match=f"watches.toml.*{words}"):
        watches_of(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_takes_a_file_as_windows_saves_it(tmp_path, encoding):
    text = TAU + 'where = { city = "Köln", floor = 3 }\nsince = 2024-03-01\n'
    assert watches_of(tmp_path, text.replace("\n", "\r\n"), encoding) == watches_of(tmp_path, text)


def test_a_server_does_not_start_with_a_mistake(tmp_path):
    (path := tmp_path / "watches.toml").write_text(QUANTILE)
    start = "aggregator", "--state", tmp_path / "state", "--listen", "127.0.0.1:0", "--watch", path
    assert "watch 1 (tau): it needs `p`" in fail(*start, "--http", "127.0.0.1:0")
    path.write_text(TAU)
    assert "needs --http or --metrics" in fail(*start)
    assert not (tmp_path / "state").exists()


def test_gauges_follow_the_stream_and_hold_the_exact_answer(tmp_path, caplog):
    text = QUANTILE + 'p = 0.9\ngiven = "x > 0"\nby = "job"\nconfidence = 0.95\nevery = "0.1s"'
    rng, odd = np.random.default_rng(0), 'a "b"\\ {c}'
    x, noise = rng.standard_normal((2, 2000))
    table = TableSummary(("x", "y"), by="job", hold_rows=False)
    table.update({"x": x, "y": x + noise, "job": [odd] * 2000})
    table.update({"x": [-1], "y": [0], "job": ["idle"]})
    with web_aggregator(tmp_path / "a", options={"watches": watches_of(tmp_path, text)}) as (running, client):
        url = running.http_url
        assert eventually(lambda: gauges(url, "ok"))[0].value == 0
        client.push("s", table, source="test")
        eventually(lambda: gauges(url, "ok")[0].value)
        labels = {"watch": "tau", "stream": "s", "first": "x", "second": "y", "label_job": odd}
        names = "interval_low", "lower", "value", "upper", "interval_high", "support", "rows"
        low, lower, value, upper, high, support, rows = (gauges(url, n, **labels)[0].value for n in names)
        assert lower <= np.quantile((x + noise)[x > 0], 0.9, method="inverted_cdf") <= upper
        assert lower <= value <= upper and low < value < high
        assert rows == 2000 and support == pytest.approx(np.sum(x > 0), rel=0.05)
        assert gauges(url, "rows", label_job="idle") and not gauges(url, "value", label_job="idle")
        client.drop(stream="s")
        eventually(lambda: not gauges(url, "ok")[0].value)
        assert not gauges(url, "value")
    assert caplog.text.count("the watch tau has no answer") == 2


def test_a_scrape_does_not_wait_for_an_answer(tmp_path):
    registry, calls, release = CollectorRegistry(), [], threading.Event()

    def ask(_):
        calls.append(None)
        assert len(calls) == 1 or release.wait(60)
        return AskResponse(answers=[{"estimate": {"value": [len(calls)], "lower": [0], "upper": [9]}}])

    with watching(watches_of(tmp_path, TAU + 'every = "0.1s"'), ask, registry):
        eventually(lambda: len(calls) == 2)
        assert registry.get_sample_value("copulastream_watch_value", {"watch": "tau", "stream": "s"}) == 1
        release.set()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs prometheus")
def test_prometheus_scrapes_the_example_and_alerts_on_the_one_service_that_changed(tmp_path):
    subprocess.run(["promtool", "check", "rules", EXAMPLES / "rules.yml"], check=True, capture_output=True)
    # The examples as they ship, but without their waits.
    (tmp_path / "rules.yml").write_text((EXAMPLES / "rules.yml").read_text().replace("for: 5m", "for: 0s"))
    watches = (EXAMPLES / "watches.toml").read_text().replace('every = "1min"\n', "")
    (tmp_path / "watches.toml").write_text(watches.replace("[[watch]]", '[[watch]]\nevery = "0.5s"'))
    http, prometheus = free_address(), free_address()
    configuration = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": ["rules.yml"],
        "scrape_configs": [{"job_name": "copulastream", "static_configs": [{"targets": [http]}]}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(configuration))
    command = ["prometheus", "--config.file=prometheus.yml", f"--web.listen-address={prometheus}"]

    # Three stretches, 20 minutes apart, of which the last is now.
    start, step = np.datetime64(int(time.time()) - 40 * 60, "s"), np.timedelta64(20, "m")
    rows = requests_rows(3, 500, start, step)
    lines = zip(*(rows[name] for name in ("latency", "queue", "service", "at")), strict=True)
    body = "latency_ms,queue_depth,service,at\n" + "".join(",".join(map(str, line)) + "\n" for line in lines)

    def firing():
        with suppress(OSError, ValueError):
            alerts = request(f"http://{prometheus}/api/v1/alerts").json["data"]["alerts"]
            return [each["labels"] for each in alerts if each["state"] == "firing"]

    with (
        ForkedCluster(tmp_path) as cluster,
        subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process,
    ):
        try:
            aggregator = cluster.aggregator("--http", http, "--watch", tmp_path / "watches.toml")
            said = aggregator._out.read_text()
            assert said == f"serving on http://{http}\nlistening on {aggregator.address}\n"
            cluster.worker(aggregator, "--http", intake := free_address())
            spec = "columns=latency_ms,queue_depth&by=service&time=at&window=1min&flush"
            assert (
                request(
                    f"http://{intake}/v1/streams/requests/rows?{spec}", body, content_type="text/csv"
                ).json["rows"]
                == 3000
            )
            alerts = eventually(firing, seconds=180)
            assert [(each["alertname"], each["service"]) for each in alerts] == [
                ("DependenceDrifted", "cart")
            ]
        finally:
            process.kill()
        url = f"http://{http}"
        assert {each.labels["service"]: each.value for each in gauges(url, "drift_alarm")} == {
            "cart": 1,
            "search": 0,
        }
        moved = {each.labels["kind"] for each in gauges(url, "drift_moved", service="cart") if each.value}
        assert "pair" in moved and "margin" not in moved
        eventually(lambda: [each.value for each in gauges(url, "ok")] == [1, 1, 1])
        scraped = request(f"{url}/metrics").body
    subprocess.run(["promtool", "check", "metrics"], input=scraped, check=True)

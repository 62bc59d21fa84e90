"""The Compose file, as Compose reads it. No container is started."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from copulastream_client import Client, Producer
from tests.support.cluster import Cluster, free_address
from tests.support.waiting import eventually

COMPOSE = Path(__file__).parents[2] / "docker" / "compose.yaml"

pytestmark = pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose")


def services(*options):
    command = ["docker-compose", "--file", COMPOSE, *options, "config", "--format", "json"]
    return json.loads(subprocess.check_output(command))["services"]


def options_of(service):
    words = service["command"][1:]
    return dict(zip(words[::2], words[1::2], strict=True))


def test_ports_are_published_on_loopback_alone_and_no_state_is_shared():
    everything = services("--profile", "kafka").values()
    ports = [port for service in everything for port in service.get("ports", ())]
    volumes = [volume["source"] for service in everything for volume in service.get("volumes", ())]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}
    assert len({port["published"] for port in ports}) == len(ports)
    assert len(set(volumes)) == len(volumes)


def test_the_kafka_profile_adds_a_broker_its_topic_and_its_consumers():
    with_kafka = services("--profile", "kafka")
    assert with_kafka.keys() - services().keys() == {"kafka", "topic", "consumer"}
    advertised = with_kafka["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"://{options_of(with_kafka['consumer'])['--kafka']}," in advertised
    reading, making = options_of(with_kafka["consumer"]), " ".join(with_kafka["topic"]["command"])
    assert f"--bootstrap-server {reading['--kafka']} --create" in making
    assert f"--topic {reading['--topic']} " in making
    assert with_kafka["consumer"]["depends_on"]["topic"]["condition"] == "service_completed_successfully"


@pytest.mark.slow
def test_its_commands_as_processes_on_loopback_bring_every_row_to_the_top(tmp_path):
    servers, here = services(), {}
    for name, service in servers.items():
        options, (port,), (volume,) = options_of(service), service["ports"], service["volumes"]
        assert (options["--listen"], options["--state"]) == (f"0.0.0.0:{port['target']}", volume["target"])
        here[f"{name}:{port['target']}"] = free_address()

    with Cluster(tmp_path) as cluster:
        for service, address in zip(servers.values(), here.values(), strict=True):
            links = {key: to for key, to in options_of(service).items() if key not in ("--listen", "--state")}
            words = [
                word for key, to in links.items() for word in (key, ",".join(map(here.get, to.split(","))))
            ]
            cluster.start(service["command"][0], *words, address=address, wait=False)
        cluster.wait_until_ready()
        for worker in (server for server in cluster.servers if server.kind == "worker"):
            with Producer([worker.address], stream="rows") as producer:
                producer.send({"x": [1, 2, 3], "y": [1, 3, 2]})
        tops = [server for server in cluster.servers if "--peer" in server.options]
        assert len(tops) == 2
        with Client(",".join(top.address for top in tops)) as client:
            for top in tops:
                eventually(lambda: [stream.rows for stream in client.status().streams] == [12])
                eventually(lambda: client.copula("rows").coverage.sources == 4)
                assert len(client.status().senders) == 2
                top.kill()

"""What can be checked of docker/ without a container engine."""

import subprocess
import sys
from pathlib import Path

import yaml

from devtools.service import Service, restock, traffic
from tests.needs import tool

DOCKER = Path(__file__).parents[2] / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
BIN = Path(sys.executable).parent


def test_the_image_and_the_compose_file_pass_their_linters():
    schema = "--builtin-schema=vendor.compose-spec"
    subprocess.run([BIN / "hadolint", DOCKER / "Dockerfile"], check=True)
    subprocess.run([BIN / "check-jsonschema", schema, DOCKER / "compose.yaml"], check=True)
    check = [tool("promtool"), "check", "config", "--syntax-only", DOCKER / "prometheus.yml"]
    subprocess.run(check, check=True)


def test_every_port_is_on_loopback_and_every_mounted_file_exists():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    volumes = [str(each) for service in SERVICES.values() for each in service.get("volumes", [])]
    files = [DOCKER / each.split(":")[0] for each in volumes if each.startswith(".")]

    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert {file.exists() for file in files} == {True}


def test_the_containers_commands_work_outside_a_container(topics, tmp_path):
    log = tmp_path / "access.log"
    traffic(hours=1).write_csv(log)
    here = {
        "kafka:19092": topics.bootstrap,
        "0.0.0.0:9464": "127.0.0.1:0",
        SERVICES["controller"]["environment"]["RESTOCK_HTTP__TOKEN"]: "token",
        "/logs/access.log": log,
        "${SPEED:-60}": "0",
    }

    def moved(name):
        service = SERVICES[name]
        env = {key: here[value] for key, value in service["environment"].items()}
        command = [here.get(word, word) for word in service["command"]]
        return command, env | {"RESTOCK_KAFKA__PREFIX": topics.prefix}

    (run, *flags), env = moved("controller")
    assert run == "run"
    with Service(tmp_path, *flags, token="token", env=env) as controller:
        command, env = moved("feeder")
        assert restock(*command, env=env).returncode == 0
        assert controller.settled(3600)["rounds"] > 0

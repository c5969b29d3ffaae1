import re
import subprocess
import sys
from importlib.metadata import requires, version
from pathlib import Path

import docker
import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement
from support.messages import H
from support.servers import wait_until

from bmdr_client import Client
from bmdr_server.settings import load_settings

ROOT = Path(__file__).parents[2]


def test_kubernetes_manifests_fit_the_schema_and_the_server():
    from kubernetes_validate import validate

    documents = [
        yaml.safe_load(path.read_text()) for path in (ROOT / "deploy/kubernetes").glob("*.yaml")
    ]
    for document in documents:
        validate(document, "1.32", strict=True)
    kinds = {document["kind"]: document["spec"] for document in documents}
    pod = kinds["Deployment"]["template"]
    [container] = pod["spec"]["containers"]
    variables = {entry["name"]: entry["value"] for entry in container["env"]}
    settings = load_settings({}, variables)
    assert len(settings.model_fields_set) == len(variables)
    assert (
        settings.drain_delay_seconds + settings.drain_seconds
        < pod["spec"]["terminationGracePeriodSeconds"]
    )
    assert kinds["PodDisruptionBudget"]["selector"]["matchLabels"] == pod["metadata"]["labels"]
    assert kinds["Service"]["selector"] == pod["metadata"]["labels"]
    policy, ports = kinds["NetworkPolicy"], [port["name"] for port in container["ports"]]
    assert policy["podSelector"]["matchLabels"] == pod["metadata"]["labels"]
    assert [rule["ports"] for rule in policy["ingress"]] == [[{"port": name}] for name in ports]
    assert all(peer["podSelector"] for rule in policy["ingress"] for peer in rule["from"])


def test_the_compose_file_fits_the_schema_and_stays_on_loopback():
    path = ROOT / "deploy/compose.yaml"
    check = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
    subprocess.run([sys.executable, *check], check=True)
    for service in yaml.safe_load(path.read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        folders = [v.partition(":")[0] for v in service["volumes"] if v.startswith(".")]
        assert all((path.parent / folder).is_dir() for folder in folders)


def test_the_image_has_the_packages_version_and_pins_all_that_it_holds():
    texts = [path.read_text() for path in (ROOT / "Dockerfile", *ROOT.glob("deploy/**/*.yaml"))]
    named = re.findall(r'(?:image: bmdr:|image.version=")([\d.]+)', "".join(texts))
    assert named == [version("bmdr")] * 3
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.M))
    waiting = ["bmdr"]
    while waiting:
        for needed in map(Requirement, requires(waiting.pop()) or ()):
            if needed.marker is None or needed.marker.evaluate({"extra": ""}):
                assert needed.name.lower().replace("_", "-") in pinned
                waiting.append(needed.name)


def test_the_image_serves_under_a_docker_engine(predictor):
    try:
        engine = docker.from_env()
        engine.ping()
    except (docker.errors.DockerException, OSError):
        pytest.skip("needs a Docker engine")
    # The SDK's own builder predates the secret mounts that the Dockerfile uses.
    subprocess.run(["docker", "build", "--tag", "bmdr-smoke", ROOT], check=True)
    container = engine.containers.run(
        "bmdr-smoke",
        detach=True,
        read_only=True,
        tmpfs={"/tmp": "mode=1777"},
        ports={"50051/tcp": ("127.0.0.1", None)},
    )
    try:
        wait_until(lambda: container.reload() or container.health == "healthy", 240)
        with Client(f"127.0.0.1:{container.ports['50051/tcp'][0]['HostPort']}") as client:
            np.testing.assert_allclose(
                client.predict(H, 4).bmdr, predictor.predict(H, 4).bmdr, atol=1e-4
            )
        container.stop()
        assert container.wait()["StatusCode"] == 0
    finally:
        container.remove(force=True)

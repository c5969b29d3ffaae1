"""A real control plane. Its nodes have no kubelet, so the checks set the pods' status."""

import json
import secrets
import subprocess
import uuid
from base64 import b64decode
from pathlib import Path

import pytest
import yaml
from support.certificates import Files, Identity
from support.messages import H
from support.registries import STRONG, publish_constant
from support.servers import Server, free_address, probe, wait_until

from bmdr_client import Client, Tls

OVERLAYS = sorted(path.name for path in (Path(__file__).parents[1] / "overlays").iterdir())
NODES = ("large", "small")


@pytest.fixture(scope="module")
def kubectl(folder, start):
    store, peer, address = f"http://{free_address()}", f"http://{free_address()}", free_address()
    files, token = Files(folder, "api", Identity("api")), secrets.token_hex()
    (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
    cluster = {"server": f"https://{address}", "certificate-authority": str(files.cert)}
    config = {
        "clusters": [{"name": "own", "cluster": cluster}],
        "users": [{"name": "own", "user": {"token": token}}],
        "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
        "current-context": "own",
    }
    (folder / "config").write_text(yaml.safe_dump(config | {"apiVersion": "v1", "kind": "Config"}))
    own = f"--kubeconfig={folder}/config"

    def kubectl(*words, given=None, check=True):
        command = ["kubectl", own, f"--cache-dir={folder}/cache", *map(str, words)]
        run = subprocess.run(
            command, input=given and json.dumps(given), capture_output=True, text=True
        )
        assert not check or not (run.returncode or run.stderr), run.stderr
        return run

    start(
        "etcd",
        f"--listen-client-urls={store}",
        f"--advertise-client-urls={store}",
        f"--listen-peer-urls={peer}",
        f"--initial-advertise-peer-urls={peer}",
        f"--initial-cluster=default={peer}",
    )
    start(
        "kube-apiserver",
        f"--etcd-servers={store}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        f"--secure-port={address.partition(':')[2]}",
        f"--tls-cert-file={files.cert}",
        f"--tls-private-key-file={files.key}",
        "--token-auth-file=tokens",
        f"--service-account-key-file={files.cert}",
        f"--service-account-signing-key-file={files.key}",
        "--service-account-issuer=https://127.0.0.1",
        "--service-cluster-ip-range=10.0.0.0/24",
        "--endpoint-reconciler-type=none",
    )
    wait_until(lambda: kubectl("get", "--raw=/readyz", check=False).stdout == "ok", 120)
    alone = own, "--secure-port=0", "--leader-elect=false"
    controllers = "deployment,replicaset,disruption,serviceaccount,horizontalpodautoscaling"
    start("kube-controller-manager", *alone, f"--controllers={controllers}")
    start("kube-scheduler", *alone)
    # With nothing to spread them, both pods would go to the node that has more room.
    for name, cores in zip(NODES, (64, 4), strict=True):
        room = {"cpu": str(cores), "memory": f"{4 * cores}Gi", "pods": "100"}
        node = {"apiVersion": "v1", "kind": "Node", "status": {"capacity": room}}
        node["metadata"] = {"name": name, "labels": {"kubernetes.io/hostname": name}}
        kubectl("create", "-f-", given=node)
        kubectl("taint", "node", name, "node.kubernetes.io/not-ready-")
    return kubectl


@pytest.fixture
def restricted(kubectl):
    """kubectl, in a new namespace that enforces the standard. A warning fails too."""
    name = uuid.uuid4().hex
    kubectl("create", "namespace", name)
    modes = (f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn"))
    kubectl("label", "namespace", name, *modes)

    def within(*words, **options):
        return kubectl("--namespace", name, *words, **options)

    within.namespace = name
    wait_until(lambda: within("get", "serviceaccount/default", check=False).returncode == 0)
    return within


def pods(kubectl):
    found = json.loads(kubectl("get", "pods", "--selector=app=bmdr", "-ojson").stdout)["items"]
    return [pod for pod in found if "deletionTimestamp" not in pod["metadata"]]


def test_the_standard_is_enforced(restricted):
    assert "violates PodSecurity" in restricted("run", "root", "--image=x", check=False).stderr


def test_pods_are_spread_and_a_second_eviction_is_refused(restricted, deploy):
    restricted("apply", "-f", deploy / "kubernetes")
    placed = wait_until(
        lambda: len(now := [p for p in pods(restricted) if "nodeName" in p["spec"]]) == 2 and now
    )
    assert sorted(pod["spec"]["nodeName"] for pod in placed) == sorted(NODES)

    def set_ready(pod):
        status = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}
        patch = json.dumps({"status": status})
        restricted("patch", "pod", pod["metadata"]["name"], "--subresource=status", "-p", patch)

    def evict(pod):
        name = pod["metadata"]["name"]
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
        path = f"/api/v1/namespaces/{restricted.namespace}/pods/{name}/eviction"
        return restricted("create", "--raw", path, "-f-", given=eviction, check=False).stderr

    def allowed():
        return restricted("get", "pdb/bmdr", "-ojsonpath={.status.disruptionsAllowed}").stdout

    for pod in placed:
        set_ready(pod)
    wait_until(lambda: allowed() == "1")
    assert evict(placed[0]) == ""
    assert "disruption budget" in evict(placed[1])
    wait_until(lambda: len(pods(restricted)) == 2)
    for pod in pods(restricted):
        set_ready(pod)
    wait_until(lambda: allowed() == "1")
    assert evict(placed[1]) == ""


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_an_overlay_makes_pods_whose_settings_and_probes_work(
    restricted, deploy, overlay, tmp_path
):
    """A server runs here with the pod's variables, and its volumes laid out as by a kubelet."""
    authority, name = Identity("authority"), "bmdr.ran.svc"
    own = Files(tmp_path, "server", Identity("server", authority, name), authority)
    restricted("create", "secret", "tls", "bmdr-tls", "--cert", own.cert, "--key", own.key)
    restricted("create", "configmap", "bmdr-client-ca", f"--from-file=ca.crt={own.ca}")
    restricted("apply", "-k", deploy / "overlays" / overlay)
    spec = wait_until(lambda: pods(restricted))[0]["spec"]
    [container] = spec["containers"]
    for mount in container["volumeMounts"]:
        [volume] = (each for each in spec["volumes"] if each["name"] == mount["name"])
        (place := tmp_path / mount["mountPath"][1:]).mkdir(parents=True)
        if claim := volume.get("persistentVolumeClaim"):
            restricted("get", "pvc", claim["claimName"])
            publish_constant(place)
        elif source := volume.get("secret") or volume.get("configMap"):
            kind = "secret" if "secret" in volume else "configmap"
            called = source.get("secretName") or source["name"]
            data = json.loads(restricted("get", kind, called, "-ojson").stdout)["data"]
            for file, text in data.items():
                (place / file).write_bytes(b64decode(text) if kind == "secret" else text.encode())
    variables = {each["name"]: each["value"] for each in container["env"]}
    variables = {k: f"{tmp_path}{v}" if v[0] == "/" else v for k, v in variables.items()}
    tls = {"ca": own.ca, "server_name": name}
    if "mutual" in overlay:
        tls |= Files(tmp_path, "client", Identity("client", authority), authority).settings()
    assert ("BMDR_TLS_CLIENT_CA" in variables) == ("mutual" in overlay)
    with (
        Server("--drain-delay-seconds", 0, env=variables) as server,
        Client(server.address, tls=Tls(**tls) if "tls" in overlay else None) as client,
    ):
        for kind in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert container[kind]["httpGet"]["port"] == "metrics"
            assert probe(server.metrics_address, container[kind]["httpGet"]["path"][1:]) == 200
        assert len(client.predict(H, 4).bmdr) == 4
        if "models" in overlay:
            restricted("get", "pod/bmdr-upload")
            publish_constant(tmp_path / "models")
            wait_until(lambda: server.metric("bmdr_reloads_total", result="success"))
            assert client.predict(STRONG, 2, "vendor").model == "site@2"

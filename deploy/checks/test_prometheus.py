"""Every rule and panel, in a real Prometheus that scrapes real servers. The checks run in order.

The rules are the shipped ones, with each duration cut to a thirtieth.
"""

import contextlib
import json
import math
import re
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.certificates import DAY, Files, Identity
from support.channels import rayleigh
from support.messages import H
from support.registries import publish_constant
from support.servers import BMDR, Server, free_address, gated, wait_until

from bmdr import BmdrError
from bmdr_client import Client, ServerError

DEPLOY = Path(__file__).parents[1]
RULES = (DEPLOY / "prometheus/alerts.yml").read_text()
ALERTS = set(re.findall(r"alert: (\w+)", RULES))
PANELS = json.loads((DEPLOY / "grafana/dashboards/bmdr.json").read_text())["panels"]
SOUNDED = {"sounding_error": 0.1, "correlation": 0.95, "dmrs_error": 0.1, "max_streams": 4}


class Prometheus:
    def __init__(self, folder, start):
        self._targets, self._address, self.fired = folder / "targets.json", free_address(), set()
        self.scrape()
        rules = re.sub(r"(for: |\[)(\d+)m", lambda m: f"{m[1]}{2 * int(m[2])}s", RULES)
        (folder / "alerts.yml").write_text(rules)
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        found = {"files": [str(self._targets)], "refresh_interval": "1s"}
        config["scrape_configs"] = [{"job_name": "bmdr", "file_sd_configs": [found]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        start("prometheus", f"--web.listen-address={self._address}")

    def scrape(self, **addresses):
        targets = [{"targets": [a], "labels": {"instance": name}} for name, a in addresses.items()]
        self._targets.write_text(json.dumps(targets))

    def get(self, what, **arguments):
        url = f"http://{self._address}/api/v1/{what}?{urllib.parse.urlencode(arguments)}"
        with urllib.request.urlopen(url) as reply:
            return json.load(reply)["data"]

    def values(self, expression):
        for name, value in {"$__rate_interval": "8s", "$__range": "5m", "$instance": ".+"}.items():
            expression = expression.replace(name, value)
        series = self.get("query", query=expression)["result"]
        return {" ".join(each["metric"].values()): float(each["value"][1]) for each in series}

    def panel(self, title, target=0):
        [panel] = (each for each in PANELS if each["title"] == title)
        return self.values(panel["targets"][target]["expr"])

    def alerts(self, *states):
        try:
            alerts = self.get("alerts")["alerts"]
        except urllib.error.URLError:
            return {"(starting)"}
        return {each["labels"]["alertname"] for each in alerts if each["state"] in states}

    def fires(self, *names):
        with contextlib.suppress(AssertionError):
            wait_until(lambda: time.sleep(0.3) or self.alerts("firing") >= {*names}, 90)
        assert self.alerts("firing") >= {*names}
        self.fired |= {*names}

    def is_quiet(self):
        return time.sleep(0.3) or not self.alerts("firing", "pending")


@pytest.fixture(scope="module")
def prometheus(folder, start):
    return Prometheus(folder, start)


@pytest.fixture(scope="module")
def main(folder):
    publish_constant(folder / "models")
    with gated(folder / "gate", "--models", folder / "models", "--threads", 1) as server:
        yield server


@pytest.fixture(scope="module")
def secure(folder):
    files = Files(folder, "server", Identity("server"))
    publish_constant(folder / "other")
    with Server(*files.flags(mutual=False), "--models", folder / "other") as server:
        server.files = files
        yield server


@pytest.fixture
def client(main):
    with Client(main.address) as client:
        yield client


@contextlib.contextmanager
def repeating(*actions, pause=0.01):
    stop = threading.Event()

    def repeat():
        while not stop.wait(pause):
            for action in actions:
                with contextlib.suppress(BmdrError, ServerError):
                    action()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def reports(client, predicted, true):
    rng = np.random.default_rng(0)
    return lambda: client.report_outcome([predicted] * 50, rng.random(50) > true, "ocudu")


def test_with_no_server(prometheus):
    prometheus.fires("BmdrAbsent")
    assert prometheus.panel("Ready replicas") == {"": 0}
    assert prometheus.panel("Requests not answered in time") == {"": 1}


def test_a_server_that_is_starting_and_then_dies(prometheus, tmp_path):
    (gate := tmp_path / "gate").touch()
    prometheus.scrape(starting=(address := free_address()))
    with gated(gate, "--metrics-listen", address, wait=False) as server:
        prometheus.fires("BmdrNotReady")
        assert prometheus.alerts("firing", "pending") == {"BmdrNotReady"}
        assert prometheus.panel("Replicas that cannot load their registry") == {"": 0}
        server.process.kill()
    prometheus.fires("BmdrDown")
    assert prometheus.panel("Ready replicas") == {"": 0}


def test_healthy_servers_raise_no_alert_and_fill_every_panel(prometheus, main, secure, client):
    prometheus.scrape(main=main.metrics_address, secure=secure.metrics_address)
    h = rayleigh(51, 16, 16)
    with repeating(
        *[lambda: client.predict(H, 4)] * 5,
        lambda: client.select_mcs(H, 20),
        lambda: client.choose_group(h, 51, **SOUNDED),
        reports(client, 0.08, 0.08),
    ):
        wait_until(prometheus.is_quiet)
        for _ in range(80):  # Longer than any rule waits.
            time.sleep(0.3)
            assert prometheus.alerts("firing") == set()
        for panel in PANELS:
            for target in panel["targets"]:
                values = prometheus.values(target["expr"]).values()
                assert values and all(map(math.isfinite, values)), panel["title"]
        observed, predicted = (prometheus.panel("Block errors by profile", i) for i in (0, 1))
        assert predicted == pytest.approx({"ocudu": 0.08}, abs=1e-3)
        assert observed == pytest.approx(predicted, abs=0.015)
    assert prometheus.panel("Ready replicas") == {"": 2}
    assert prometheus.panel("Requests not answered in time") == {"": 0}
    assert prometheus.panel("Models that only some replicas serve") == {"": 0}
    assert prometheus.panel("Group sizes chosen").keys() == {"4"}


def test_latency_is_what_a_client_sees(prometheus, client):
    h, times = rayleigh(273, 16, 64), []

    def ask():
        start = time.perf_counter()
        client.choose_grants(h, 273, [(0, 273)], **SOUNDED)
        times.append(time.perf_counter() - start)

    with repeating(ask):
        time.sleep(10)
        shown = prometheus.panel("Latency in the server")["ChooseGrants"]
    print(f"the panel's p50 is {shown / np.median(times):.2f} of the client's")
    assert shown == pytest.approx(np.median(times), rel=0.2)


def test_a_first_burst_of_errors_shows(prometheus, client):
    for _ in range(200):
        with pytest.raises(BmdrError):
            client.predict(H, 4, "sphere")
    wait_until(lambda: prometheus.panel("Requests by code")["NOT_FOUND"] > 15, 10)


def test_wrong_predictions_inputs_and_files(prometheus, main, secure, client, folder):
    publish_constant(folder / "models")
    wait_until(lambda: prometheus.panel("Models that only some replicas serve") == {"": 1})
    [row] = (row for row in prometheus.panel("Model versions") if "site@2" in row)
    assert "main" in row
    whole = (manifest := folder / "models/manifest.json").read_text()
    manifest.write_text("{")
    secure.files.hold(Identity("server", end=12))
    wait_until(lambda: len(secure.events("tls_loaded")) == 2)
    secure.files.key.write_text("")
    with repeating(lambda: client.predict(H, 4, noise_var=1e-10), reports(client, 0.08, 0.16)):
        with pytest.raises(ServerError):
            client.predict(H, 4, "broken")
        prometheus.fires("BmdrInternalErrors")
        prometheus.fires(
            "BmdrErrorsAbovePrediction",
            "BmdrInputsOutOfRange",
            "BmdrReloadFailed",
            "BmdrCertificateReloadFailed",
            "BmdrCertificateExpired",
        )
    assert secure.events("tls_invalid")
    assert prometheus.panel("Replicas that cannot load their TLS files") == {"": 1}
    secure.files.hold(Identity("server", end=3 * DAY))
    manifest.write_text(whole)


def test_a_server_that_is_slow(prometheus, client):
    h = rayleigh(50_000, 8, 4)
    with repeating(lambda: client.predict(h, 4)):
        prometheus.fires("BmdrSlow", "BmdrCertificateExpiring")


@pytest.mark.parametrize("way", [[], ["--stream"]])
def test_a_server_that_answers_nobody(prometheus, main, start, way):
    """Each deadline is shorter than an answer takes."""
    wait_until(lambda: "BmdrNotAnswering" not in prometheus.alerts("firing", "pending"))
    load = "--method choose_group --load 4 --deadline-answers 0.5 --seconds 60"
    bench = start(*BMDR, "bench", "--server", main.address, *load.split(), *way)
    prometheus.fires("BmdrNotAnswering", "BmdrSheddingLoad")
    assert prometheus.panel("Requests not answered in time")[""] > 0.9
    bench.kill()


def test_the_monitoring_pages_program_moves_the_panels(prometheus, main):
    blocks = 'sum(bmdr_blocks_total{profile="ocudu"})'
    before, page = prometheus.values(blocks)[""], (DEPLOY.parent / "docs/monitoring.md").read_text()
    program = page.split("```python\n")[1].split("```")[0]
    exec(program.replace("127.0.0.1:50051", main.address), {})
    wait_until(lambda: prometheus.values(blocks)[""] > before + 100)
    assert prometheus.panel("Block errors by predicted rate")
    assert prometheus.panel("Ranks chosen")


def test_every_alert_has_fired_and_all_end(prometheus, secure):
    secure.files.hold(Identity("server"))
    wait_until(prometheus.is_quiet)
    assert prometheus.fired == ALERTS
    [group] = prometheus.get("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}

"""The alerts on made-up series. ``make deployment`` runs them, and the panels, on real ones."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus")
def test_promtool_accepts_the_configuration_and_tests_every_alert():
    for words in ("check config prometheus.yml", "test rules alerts.test.yml"):
        run = subprocess.run(
            ["promtool", *words.split()], cwd=DEPLOY / "prometheus", capture_output=True, text=True
        )
        assert run.returncode == 0, run.stdout + run.stderr
    tests = yaml.safe_load((DEPLOY / "prometheus/alerts.test.yml").read_text())["tests"]
    assert {c["alertname"] for t in tests for c in t["alert_rule_test"]} == {
        r["alert"] for r in RULES if "alert" in r
    }


def test_what_rules_and_panels_read_exists_and_is_documented(server):
    files = DEPLOY / "prometheus/alerts.yml", DEPLOY / "grafana/dashboards/bmdr.json"
    used = {name for file in files for name in re.findall(r"bmdr_\w+", file.read_text())}
    exported = set(re.findall(r"^bmdr_\w+", server.scrape(), re.M))
    assert {name for name in used - exported if not name.startswith("bmdr_tls_")} == set()
    manual = (DEPLOY.parent / "docs/monitoring.md").read_text()
    names = {re.sub("^bmdr_|_(bucket|count|sum)$", "", name) for name in used | exported}
    names |= {rule["alert"] for rule in RULES if "alert" in rule}
    assert [name for name in names if f"`{name}`" not in manual] == []

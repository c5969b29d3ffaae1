"""Compose's own reading of its files, and the manual's call with grpcurl."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
from support.servers import Server

from bmdr import Predictor
from bmdr_server.settings import load_settings


@pytest.mark.parametrize("parts", ["", "tls", "tls client-ca", "models", "tls client-ca models"])
def test_compose_merges_the_overlays(deploy, tmp_path, parts):
    files = ["compose.yaml", *(f"compose.{part}.yaml" for part in parts.split())]
    command = ["docker-compose", *(f"--file={deploy / file}" for file in files), "config"]
    folders = {"BMDR_TLS_DIR": str(tmp_path), "BMDR_MODELS_DIR": str(tmp_path)}
    merged = subprocess.check_output([*command, "--format=json"], env=os.environ | folders)
    service = json.loads(merged)["services"]["bmdr"]
    variables = service.get("environment", {})
    assert len(load_settings({}, variables).model_fields_set) == len(variables)
    assert len(variables) == len(parts.split()) + ("tls" in parts)
    mounted = tuple(volume["target"] for volume in service["volumes"] if volume.get("read_only"))
    assert all(path.startswith(mounted) for path in variables.values())
    assert "/tmp" in [volume["target"] for volume in service["volumes"]]


def test_the_manuals_grpcurl_call(deploy):
    page = (deploy.parent / "docs/service.md").read_text()
    [command] = re.findall(r"^```sh\n(grpcurl .*?)^```", page, re.M | re.S)
    with Server() as server:
        command = command.replace("127.0.0.1:50051", server.address)
        [user] = json.loads(subprocess.check_output(command, shell=True))["users"]
    assert [user["mcs"]] == Predictor().select_mcs(np.array([[3], [4j]]), 24).mcs
    assert f"MCS {user['mcs']}" in page

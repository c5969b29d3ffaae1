"""Model registries: folders of ONNX files under a manifest. See docs/models.md."""

import os

# ONNX Runtime's official builds report usage to their vendor unless told so before they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

"""Model registries: folders of ONNX files under a manifest. See docs/models.md."""

"""Small registries whose answers are known."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from bmdr.kernels.rates.features.version1 import feature_count
from bmdr.registry.manifest import read_manifest
from bmdr.registry.network import BUNDLED
from bmdr.registry.publishing import NewNetwork, publish


def constant_network(output, streams=2, width=None):
    width = width or feature_count(streams)
    weights = [
        numpy_helper.from_array(np.zeros((width, streams), np.float32), "w"),
        numpy_helper.from_array(np.full(streams, output, np.float32), "b"),
    ]
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["input", "w", "b"], ["output"])],
        "constant",
        [helper.make_tensor_value_info("input", TensorProto.FLOAT, ["rows", width])],
        [helper.make_tensor_value_info("output", TensorProto.FLOAT, ["rows", streams])],
        weights,
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return model.SerializeToString()


def publish_constant(
    folder,
    bmdr=0.5,
    configurations=("22",),
    onnx=None,
    stream=None,
    layout=None,
    dmrs=None,
    **details,
):
    """A model that answers ``bmdr`` for every stream of :data:`STRONG`."""
    streams = len(configurations[0])
    onnx = onnx or constant_network(np.log2(2 ** (1 - bmdr) - 1), streams)
    defaults = {
        "name": "site",
        "detector": "vendor",
        "family": "compact",
        "feature_version": 2 if layout else 1,
        "order_invariant": True,
        "guarded": True,
        "snr_range_db": dict.fromkeys(("qpsk", "16qam", "64qam"), (-10.0, 40.0)),
        "error": {"mae": 0.05, "p99": 0.1, "rows": 1, "samples": 1},
        "seed": 0,
        "recipe": "",
    }
    network = NewNetwork("net", onnx, configurations, stream, layout, dmrs)
    return publish(folder, defaults | details, [network])


STRONG = 30 * np.eye(2)


def publish_part_of_kbest(folder, configurations):
    """The bundled networks of these configurations alone, as the detector "vendor"."""
    [entry] = [m for m in read_manifest(BUNDLED).models if m.name == "kbest32-compact"]
    networks = [
        NewNetwork(
            f"net{number}", (BUNDLED / own.file).read_bytes(), kept, None, own.layout, own.dmrs
        )
        for number, own in enumerate(entry.networks)
        if (kept := tuple(each for each in own.configurations if each in configurations))
    ]
    details = entry.model_dump(exclude={"version", "networks"})
    return publish(folder, details | {"name": "site", "detector": "vendor"}, networks)

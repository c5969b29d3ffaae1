"""The unit of speed: a QR decomposition, and then the paper's CNN for each of four users."""

import numpy as np
import onnxruntime

from bmdr.registry.network import BUNDLED

options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
cnn = onnxruntime.InferenceSession(next(BUNDLED.glob("kbest32-cnn/*/*.onnx")), options)


def papers_path(h):
    r = np.linalg.qr(np.block([[h.real, -h.imag], [h.imag, h.real]]), mode="r")[:, None]
    return [cnn.run(None, {"input": r})[0].mean() for _ in range(4)]

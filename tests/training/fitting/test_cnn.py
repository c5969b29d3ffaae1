import numpy as np
import pytest
import torch
from support.channels import rayleigh

from bmdr.rates.families.cnn import real_factors
from bmdr.rates.families.table import ANY_SNR
from bmdr_training.fitting.cnn import flip_signs, label_loss, table_one
from bmdr_training.fitting.inputs import labelled_rows
from bmdr_training.labels.shards import Shard


def test_the_cnn_is_the_papers():
    assert sum(p.numel() for p in table_one(4).parameters()) == 5929
    r = torch.randn(50, 1, 8, 8, generator=torch.Generator().manual_seed(0)).triu()
    same, right, left = flip_signs(r).split(50)
    assert torch.equal(same, r)
    assert torch.equal(right, r * (right / r)[:, :, :1, :])
    assert torch.equal(left, r * (left / r)[:, :, :, -1:])
    assert not torch.equal(left, r)
    assert not torch.equal(right, r)
    predicted, labels = torch.tensor([0.3, 0.4]), torch.tensor([0.2, 0.8])
    assert label_loss(predicted, labels, "normalised") == pytest.approx(0.5)
    assert label_loss(predicted, labels, "absolute") == pytest.approx(0.25)


def test_the_cnns_input_is_the_real_qr_factor():
    h = rayleigh(5, 16, 4)
    [(bits, block, _)] = labelled_rows(Shard(h, np.tile([6, 2, 4, 4], (5, 1)), np.zeros((5, 4))))
    moved = h[:, :, [1, 3, 0, 2]]  # The others by modulation, then the user itself.
    r = np.linalg.qr(np.block([[moved.real, -moved.imag], [moved.imag, moved.real]]), mode="r")
    r *= np.sign(np.einsum("rii->ri", r))[:, :, None]
    np.testing.assert_allclose(
        real_factors(block, np.arange(4), bits, ANY_SNR, True)[2], r, atol=1e-4
    )

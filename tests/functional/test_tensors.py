"""A PyTorch tensor gets an error that points to the wrapper, unless its values alone were meant."""

import numpy as np
import pytest

import jaxrsmv
from jaxrsmv import functional

torch = pytest.importorskip("torch")
MEAN, COV = np.array([0.01, 0.02]), np.diag([0.04, 0.09])


@pytest.mark.parametrize(
    "call",
    [
        lambda tensor: functional.solve(tensor.detach(), COV),
        lambda tensor: functional.solve(MEAN, torch.diag(tensor)),
        lambda tensor: functional.solve(MEAN, COV, holdings=tensor),
        lambda tensor: functional.decision_loss(tensor, MEAN, COV),
        lambda tensor: jaxrsmv.solve(tensor, COV),
        lambda tensor: jaxrsmv.solve(MEAN, COV, benchmark=tensor),
        lambda tensor: jaxrsmv.sweep(MEAN, COV, kappa=tensor),
    ],
)
def test_it_is_refused(call):
    with pytest.raises(jaxrsmv.InputError, match=r"is a PyTorch tensor.*torch\.autograd\.Function"):
        call(torch.tensor(MEAN, requires_grad=True))


def test_plain_values_are_read():
    assert jaxrsmv.solve(torch.tensor(MEAN), torch.tensor(COV)).objective == jaxrsmv.solve(MEAN, COV).objective

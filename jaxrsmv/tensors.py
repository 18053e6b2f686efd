"""PyTorch's tensors, through which no gradient of this package can pass. Nothing here imports PyTorch."""

from jaxrsmv.errors import InputError


def refuse_tensor(name: str, value: object, *, unless_plain: bool = False) -> None:
    """A plain tensor is on the CPU and wants no gradient, so NumPy can read it."""
    if not any(kind.__module__ == "torch" and kind.__name__ == "Tensor" for kind in type(value).__mro__):
        return
    if not unless_plain or getattr(value, "requires_grad", False) or not getattr(value, "is_cpu", True):
        raise InputError(
            f"{name} is a PyTorch tensor, and PyTorch cannot follow a gradient through JAX by itself. Wrap the layer "
            "in a torch.autograd.Function, as under 'From PyTorch' in docs/tutorials/training.md. For the values "
            "alone, pass tensor.detach().cpu().numpy()."
        )

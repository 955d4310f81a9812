"""A make-believe GPU, which computes on the CPU by CUDA's rules."""

import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from deepblip.methods.core import base
from deepblip.methods.saving import state

CUDA = torch.device("cuda", 0)
PRODUCTS = {"matmul", "__matmul__", "linear", "baddbmm", "einsum", "lstm", "scaled_dot_product_attention"}
# These read a second tensor's shape alone, or may cross between devices.
MAY_MIX = {"copy_", "expand_as", "view_as", "_has_compatible_shallow_copy_type", "__set__"}


def is_there(tensor):
    return hasattr(tensor.untyped_storage(), "on_gpu")


def tensors_in(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, torch.Tensor)]


def placed(result, there):
    if isinstance(result, torch.Tensor) and is_there(result) and not there:
        return result.clone()
    if there:
        for tensor in tensors_in(result):
            tensor.untyped_storage().on_gpu = True
    return result


class MakeBelieve(TorchFunctionMode):
    """A tensor is on the GPU if its storage has a mark."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        kwargs = dict(kwargs or {})
        if name == "__get__":
            answers = {"device": CUDA, "is_cpu": False} if is_there(args[0]) else {}
            attribute = function.__self__.__name__
            return answers[attribute] if attribute in answers else function(*args)
        if name in ("untyped_storage", "_parse_to", "device"):
            return function(*args, **kwargs)
        if name == "to":
            return self.moved(*args, **kwargs)
        if name == "cpu":
            return self.moved(*args, "cpu", **kwargs)
        if kwargs.get("device") is not None:
            there = torch.device(kwargs["device"]).type == "cuda"
            result = function(*args, **kwargs | ({"device": "cpu"} if there else {}))
            return placed(result.clone() if there else result, there)
        given = tensors_in(args, kwargs)
        if not any(map(is_there, given)) or name in MAY_MIX:
            return function(*args, **kwargs)
        self.check(name, args, given)
        return placed(function(*args, **kwargs), True)

    def moved(self, tensor, target=None, *rest, **kwargs):
        target = kwargs.pop("device", target)
        if isinstance(target, torch.Tensor):
            there = is_there(target)
            result = tensor.to(target.dtype)
        elif isinstance(target, str | torch.device):
            there = torch.device(target).type == "cuda"
            result = tensor.to("cpu", *rest, **kwargs)
        else:
            there = is_there(tensor)
            result = tensor.to(target, *rest, **kwargs)
        return placed(result.clone() if there != is_there(tensor) else result, there)

    def check(self, name, args, given):
        assert name not in ("numpy", "__array__"), "NumPy reads a tensor on the GPU"
        here = [tensor for tensor in given if tensor.ndim and not is_there(tensor)]
        indexes = name in ("__getitem__", "__setitem__") and is_there(args[0])
        assert indexes or not here, f"{name} mixes devices"
        assert name not in PRODUCTS or torch.are_deterministic_algorithms_enabled(), (
            f"{name} is not repeatable"
        )
        if name == "scaled_dot_product_attention":
            assert not (torch.is_grad_enabled() and args[0].requires_grad), (
                "its backward pass does not repeat"
            )


@pytest.fixture
def gpu(monkeypatch):
    trainer = pl.Trainer
    fork = torch.random.fork_rng
    for module in (base, state):
        monkeypatch.setattr(
            module, "resolve_device", lambda name: CUDA if name == "cuda" else torch.device("cpu")
        )
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    monkeypatch.setattr(torch.random, "fork_rng", lambda devices: fork([]))
    monkeypatch.setattr(pl, "Trainer", lambda **options: trainer(**options | {"accelerator": "cpu"}))
    monkeypatch.setattr(
        SingleDeviceStrategy, "model_to_device", lambda self: torch.nn.Module.to(self.model, CUDA)
    )
    with MakeBelieve():
        yield

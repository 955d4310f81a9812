"""A fitted method as plain data: a JSON tree and named arrays. Restoring it runs nothing from that data.

Only the classes in `class_ids` and the torch layers listed here are ever built. None holds patients.
"""

import inspect
from dataclasses import fields, is_dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ..core.base import Method
from ..nn.training import resolve_device
from .class_ids import CLASS_IDS
from .upgrades import upgrade

PACKAGE = __name__.partition(".")[0]
# Layers are rebuilt from their constructors' arguments, because their private attributes differ between
# versions of torch.
LAYERS: dict[type[nn.Module], tuple[str, ...]] = {
    nn.Linear: ("in_features", "out_features", "bias"),
    nn.LSTM: ("input_size", "hidden_size", "num_layers", "bias", "batch_first", "dropout", "bidirectional"),
    nn.LayerNorm: ("normalized_shape", "eps", "elementwise_affine", "bias"),
    nn.Dropout: ("p",),
    nn.ELU: ("alpha",),
    nn.GELU: ("approximate",),
    **dict.fromkeys((nn.ReLU, nn.Tanh, nn.Identity, nn.Sequential, nn.ModuleList, nn.ModuleDict), ()),
}
MODULE_INTERNALS = frozenset(vars(nn.Module()))


def method_state(method: Method) -> tuple[Any, dict[str, Array]]:
    """The tree, and the arrays that it names. The patients that a method keeps for refitting are left out."""
    method.check_fitted()
    writer = _Writer()
    return writer.write(method, type(method).__name__), writer.arrays


def restore_method(tree: Any, arrays: dict[str, Array], device: str = "auto") -> Method:
    """The method that `method_state` described. Data that describes none gives a ValueError."""
    reader = _Reader(arrays, resolve_device(device))
    try:
        method = reader.read(tree)
        if not isinstance(method, Method):
            raise ValueError("it holds no method")
        upgrade(method, tree["type"])
    except (LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(f"its method cannot be rebuilt ({type(error).__name__})") from error
    method.device = device
    return method


@cache
def _classes() -> dict[str, type]:
    """Every class that may be built, by the name that is saved."""
    layers: dict[str, type] = {f"torch.{layer.__name__}": layer for layer in LAYERS}
    return layers | {name: resolve_name(f"{PACKAGE}.{place}") for name, place in CLASS_IDS.items()}


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.names = {cls: name for name, cls in _classes().items()}

    def write(self, value: Any, where: str) -> Any:
        """A plain value stays as it is, and all else becomes a dictionary with a `type`."""
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind in (list, tuple, torch.Size):
            items = [self.write(item, f"{where}[{i}]") for i, item in enumerate(value)]
            return items if kind is list else {"type": "tuple", "items": items}
        if kind is dict and all(type(key) is str for key in value):
            return {"type": "dict", "items": self._each(value, where)}
        if kind is torch.device:
            return {"type": "device"}
        if isinstance(value, Tensor):
            return self._array("tensor", value.detach().cpu().numpy())
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            return self._array("array" if kind is np.ndarray else "scalar", value)
        if kind not in self.names:
            raise InputError(
                f"Cannot save {where}: a model file may not hold a {kind.__name__}. It takes the built-in "
                "methods, with settings given as plain values."
            )
        parts = {key: self._each(part, where) for key, part in _parts(value).items() if part}
        return {"type": self.names[kind], **parts}

    def _each(self, values: dict[str, Any], where: str) -> dict[str, Any]:
        return {key: self.write(value, f"{where}.{key}") for key, value in values.items()}

    def _array(self, kind: str, value: Any) -> dict[str, str]:
        key = str(len(self.arrays))
        self.arrays[key] = np.array(value, order="C")
        return {"type": kind, "key": key}


def _parts(value: Any) -> dict[str, dict[str, Any]]:
    """An object's constructor `arguments` and further `state`; a network's weights and `modules` too."""
    if isinstance(value, tuple):
        return {"arguments": value._asdict()}  # type: ignore[attr-defined]
    if isinstance(value, nn.Module):
        parts: dict[str, Any] = {
            "parameters": value._parameters,
            "buffers": value._buffers,
            "modules": value._modules,
        }
        if type(value) not in LAYERS:
            state = {key: item for key, item in vars(value).items() if key not in MODULE_INTERNALS}
            return {"state": state, **parts}
        arguments = {name: getattr(value, name) for name in LAYERS[type(value)]}
        if "bias" in arguments:  # A layer stores a flag, a tensor or None, and its constructor takes a flag.
            arguments["bias"] = arguments["bias"] is not None and arguments["bias"] is not False
        return {"arguments": arguments, **parts}
    arguments = {}
    if is_dataclass(value):
        arguments = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    state = {key: item for key, item in vars(value).items() if key not in arguments}
    if isinstance(value, Method):
        arguments["device"] = "auto"
        state["_data"] = None
    return {"arguments": arguments, "state": state}


class _Reader:
    def __init__(self, arrays: dict[str, Array], device: torch.device) -> None:
        self.arrays = arrays
        self.device = device

    def read(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.read(item) for item in node]
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case "tuple":
                return tuple(self.read(node["items"]))
            case "dict":
                return self._each(node["items"])
            case "device":
                return self.device
            case "tensor":
                return torch.tensor(self.arrays[node["key"]])
            case "array":
                return np.array(self.arrays[node["key"]])
            case "scalar":
                return self.arrays[node["key"]][()]
            case name if name in _classes():
                return self._object(_classes()[name], node)
        raise ValueError(f"it names the class {node['type']!r:.80}, which a model may not hold")

    def _each(self, nodes: dict[str, Any]) -> dict[str, Any]:
        return {key: self.read(node) for key, node in nodes.items()}

    def _object(self, cls: Any, node: dict[str, Any]) -> Any:
        arguments = self._each(node.get("arguments", {}))
        state = self._each(node.get("state", {}))
        parameters = self._each(node.get("parameters", {}))
        buffers = self._each(node.get("buffers", {}))
        modules = self._each(node.get("modules", {}))
        # A setting that a later release adds takes its default, because settings go through the constructor.
        constructed = cls in LAYERS or is_dataclass(cls) or issubclass(cls, tuple)
        with torch.device("meta"):  # Otherwise a layer would draw random weights, which are then replaced.
            built = cls(**arguments) if constructed else object.__new__(cls)
        if isinstance(built, nn.Module):
            if not constructed:
                nn.Module.__init__(built)
            for name, values in parameters.items():
                setattr(built, name, None if values is None else nn.Parameter(values, requires_grad=False))
            for name, values in buffers.items():
                built.register_buffer(name, values)
            for name, module in modules.items():
                built.add_module(name, module)
            built.to(self.device).eval()
        for key, value in state.items():
            if key.startswith("__") or key in MODULE_INTERNALS or inspect.isroutine(getattr(cls, key, None)):
                raise ValueError(f"it sets {key!r:.80}, which is no state")
            vars(built)[key] = value
        return built

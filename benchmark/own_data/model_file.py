"""A model on disk: one safetensors file, whose header holds the rest as JSON. Nothing in it is pickled."""

import hashlib
import json
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ... import __version__
from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ...datasets.core.rule_text import before_hash
from ..storage.files import replacing, writable

FORMAT = 1
KEY = "deepblip_model_format"
MAX_HEADER_BYTES = 100_000_000  # of any safetensors file


def model_path(target: Path, *inputs: Path) -> Path:
    """The path to write a model to. A model may replace an older model, and no other file."""
    path = writable(target, *inputs)
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if KEY.encode() not in file.read(MAX_HEADER_BYTES):
                raise InputError(f"{path} exists and is not a model. Choose another name, or remove it.")
    return path


def write_model_file(target: Path, content: dict[str, Any], arrays: dict[str, Array]) -> None:
    text = json.dumps(content, separators=(",", ":"))
    header = {KEY: str(FORMAT), "written_by": __version__, "content": text, "sha256": _checksum(text, arrays)}
    with replacing(model_path(target)) as partial:
        partial.write_bytes(save(arrays, header))


def read_model_file(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}. Check the path.") from error
    try:
        with safe_open(path, framework="numpy") as file:
            header = file.metadata() or {}
            if not header.get(KEY, "").isdecimal():
                raise unusable(path, "it is another program's file")
            if int(header[KEY]) > FORMAT:
                raise InputError(
                    f"{path} has model format {header[KEY]}, and this release reads up to {FORMAT}. Upgrade "
                    "deepblip."
                )
            arrays = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118 (it is no dictionary)
        if header.get("sha256") != _checksum(header.get("content", ""), arrays):
            raise unusable(path, "its checksum is wrong, so it was damaged or changed")
        return json.loads(header["content"], object_hook=_without_comment), arrays
    except (SafetensorError, OSError, TypeError, KeyError, json.JSONDecodeError, RecursionError) as error:
        raise unusable(path, "it is another kind of file, or incomplete") from error


def _without_comment(node: dict[str, Any]) -> dict[str, Any]:
    """An earlier release took a # in a rule for the start of a comment, and fitted what came before it."""
    if node.keys() == {"source", "levels"} and isinstance(node["source"], str):
        return node | {"source": before_hash(node["source"])}
    return node


def unusable(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a usable model: {cause}. Give the file that 'benchmark fit' wrote.")


def _checksum(text: str, arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(text.encode())
    for key, array in sorted(arrays.items()):
        digest.update(f"{key} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()

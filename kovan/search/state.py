"""Saves and restores the state of a run, without pickle.

A checkpoint is a JSON tree followed by the bytes of its arrays. Restoring builds only subclasses of
`Stateful` and `Model`, and runs none of the stored data.
"""

import json
import struct
import zlib
from typing import Any, ClassVar, TypeVar

import numpy as np

from kovan.inputs.fields import Model

FORMAT = 1
"""Of the envelope. What is inside goes by each class's own `version`."""

_HEADER = struct.Struct("<4sIII")  # magic, format, checksum, length of the tree
_MAGIC = b"KOVN"
_DTYPES = {"f": np.float64, "i": np.int64, "u": np.uint64}
Class = TypeVar("Class", bound=type)


class UnreadableCheckpointError(Exception):
    """The checkpoint is damaged, or holds a state that this release cannot take up."""


class Stateful:
    """An object whose attributes are its whole state.

    They may be numbers, text, None, arrays, models, other stateful objects, and lists of these. Two
    attributes may be one array, but none may be a view through which another is written.
    Private attributes are not saved, so they must be such that it can do without.
    """

    classes: ClassVar[dict[str, type["Stateful"]]] = {}
    version: ClassVar[int] = 1
    """Raise it when the class gains, loses or redefines an attribute. That affects only the
    checkpoints that hold this class, and with `upgraded` not even those."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Stateful.classes[cls.__name__] = cls

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @classmethod
    def upgraded(cls, attributes: dict[str, Any], version: int) -> dict[str, Any]:
        """The attributes that an earlier version saved, as this one has them."""
        raise UnreadableCheckpointError(f"its {cls.__name__} is of version {version}")


def _descendants(ancestor: Class) -> list[Class]:
    children: list[Any] = type.__subclasses__(ancestor)
    return [each for child in children for each in (child, *_descendants(child))]


def _trimmed(words: Any) -> Any:
    return words[: len(words) - (words[::-1] != 0).argmax()]


def save(state: object) -> bytes:
    arrays = bytearray()
    numbered: dict[int, int] = {}

    def describe(item: Any) -> Any:
        if isinstance(item, list):
            return [describe(element) for element in item]
        if isinstance(item, Model):
            return {"model": type(item).__name__, "fields": item.document()}
        if not isinstance(item, np.ndarray | Stateful):
            return item.item() if isinstance(item, np.generic) else item
        if id(item) in numbered:
            return {"same_as": numbered[id(item)]}
        number = numbered[id(item)] = len(numbered)
        if isinstance(item, Stateful):
            attributes: Any = item.__getstate__()
            fields = {name: describe(value) for name, value in attributes.items()}
            kind = {"class": type(item).__name__, "version": item.version}
            return {"number": number, "fields": fields} | kind
        # Zeros at the end, such as the unused rows of a history, are left out.
        content = _trimmed(item.reshape(-1).view(np.int64)) if item.size > 1000 else item
        stretch = len(arrays), len(arrays) + content.nbytes
        arrays.extend(content.tobytes())
        return {"number": number, "dtype": item.dtype.kind, "shape": item.shape, "bytes": stretch}

    tree = json.dumps(describe(state), separators=(",", ":")).encode()
    body = tree + arrays
    return _HEADER.pack(_MAGIC, FORMAT, zlib.crc32(body), len(tree)) + body


def _up_to_date(kind: type[Stateful], attributes: dict[str, Any], version: int) -> dict[str, Any]:
    if version > kind.version:
        raise UnreadableCheckpointError(f"its {kind.__name__} is from a later release")
    return attributes if version == kind.version else kind.upgraded(attributes, version)


def restore(checkpoint: bytes) -> Any:
    body = memoryview(checkpoint)[_HEADER.size :]
    numbered: dict[int, Any] = {}
    models = {model.__name__: model for model in _descendants(Model)}

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return [build(element) for element in node]
        if not isinstance(node, dict):
            return node
        if "model" in node:
            return models[node["model"]].model_validate(node["fields"])
        if "same_as" in node:
            return numbered[node["same_as"]]
        if node.get("dtype") in _DTYPES:
            item = numbered[node["number"]] = np.zeros(node["shape"], _DTYPES[node["dtype"]])
            start, end = (tree_length + offset for offset in node["bytes"])
            item.reshape(-1).view(np.uint8)[: end - start] = body[start:end]
            return item
        kind = Stateful.classes[node["class"]]
        owner = numbered[node["number"]] = kind.__new__(kind)
        attributes = {name: build(value) for name, value in node["fields"].items()}
        for name, value in _up_to_date(kind, attributes, node.get("version", 1)).items():
            setattr(owner, name, value)
        return owner

    try:
        magic, version, checksum, tree_length = _HEADER.unpack_from(checkpoint)
        if (magic, version, checksum) != (_MAGIC, FORMAT, zlib.crc32(body)):
            raise UnreadableCheckpointError(f"it is damaged, or not of format {FORMAT}")
        return build(json.loads(bytes(body[:tree_length])))
    except (struct.error, ValueError, KeyError, TypeError) as error:
        raise UnreadableCheckpointError(repr(error)) from error

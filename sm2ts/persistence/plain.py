"""Arrays and labels as built-in values, so that a file does not depend on NumPy's pickles."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

_KIND = "__sm2ts__"


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, dict):
        if all(isinstance(key, str) and key != _KIND for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {_KIND: "dict", "items": encode(list(value.items()))}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(encode, value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        dtype = np.dtype("<f8") if value.dtype.kind == "f" else value.dtype.newbyteorder("<")
        return {
            _KIND: "array",
            "dtype": dtype.str,
            "shape": value.shape,
            "bytes": value.astype(dtype).tobytes(),
        }
    if isinstance(value, pd.Series | pd.Index):
        return encode(value.to_numpy())
    if isinstance(value, pd.Interval):
        return {_KIND: "interval", "parts": encode([value.left, value.right, value.closed])}
    if isinstance(value, datetime.date):
        return {
            _KIND: "time" if isinstance(value, datetime.datetime) else "date",
            "text": value.isoformat(),
        }
    raise TypeError(
        f"{value!r}, of type {type(value).__name__}, cannot be saved. Use text or numbers as "
        "labels."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(decode, value))
    if not isinstance(value, dict):
        return value
    match value.get(_KIND):
        case "dict":
            return dict(decode(value["items"]))
        case "array":
            return np.frombuffer(value["bytes"], value["dtype"]).reshape(value["shape"]).copy()
        case "interval":
            return pd.Interval(*decode(value["parts"]))
        case "time":
            return pd.Timestamp(value["text"])
        case "date":
            return datetime.date.fromisoformat(value["text"])
    return {key: decode(item) for key, item in value.items()}

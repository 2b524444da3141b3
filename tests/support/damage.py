"""Edits the description in a file of results or fits, as a stray program might."""

import json

import h5py
import numpy as np

ODD_VALUES = [None, -1, 0, 2, 1e300, 2**70, "", "x", True, [], {}, [[]], {"array": "/description"}]


def _places(item):
    keys = item if isinstance(item, dict) else range(len(item)) if isinstance(item, list) else ()
    for key in keys:
        yield item, key
        yield from _places(item[key])


def edit_description(path, place, value, keep_digest=True):
    """Any whole number is a place. Returns whether the value there was another."""
    with h5py.File(path, "r+") as file:
        description = json.loads(file["description"][0])
        places = list(_places(description))
        holder, key = places[place % len(places)]
        before, holder[key] = holder[key], value
        if not keep_digest:
            file.attrs.pop("digest", None)
        del file["description"]
        file["description"] = np.array([json.dumps(description).encode()])
    return before != value


def edit_array(path, which, place, value):
    """One number in one of the arrays that the description refers to. Checksums stay right."""
    with h5py.File(path, "r+") as file, np.errstate(all="ignore"):
        arrays = [each for each in file["arrays"].values() if each.size]
        array = arrays[which % len(arrays)]
        values = np.array(array[()])
        values.flat[place % values.size] = np.float64(value).astype(values.dtype)
        array[...] = values

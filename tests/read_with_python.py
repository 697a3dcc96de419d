"""Reads SigMF recordings and .npy arrays with their reference packages, and prints what it saw."""

import json
import sys

import numpy as np
import sigmf


def describe(samples):
    first = samples.flat[0]
    return {
        "shape": list(samples.shape),
        "power": float(np.mean(np.abs(samples) ** 2)),
        "first": [float(first.real), float(first.imag)],
    }


def read(name):
    if name.endswith(".npy"):
        return describe(np.load(name))
    recording = sigmf.fromfile(name)
    recording.validate()
    return describe(recording.read_samples()) | {
        "rate": recording.get_global_field("core:sample_rate"),
        "annotations": [note["core:sample_start"] for note in recording.get_annotations()],
    }


print(json.dumps([read(name) for name in sys.argv[1:]]))

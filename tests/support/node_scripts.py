"""Running JavaScript under node, with arrays going in and coming out."""

import json
import subprocess
from pathlib import Path

import numpy as np

STATIC = Path(__file__).parents[2] / "ciss" / "player" / "static"


def run_node(script, folder, job):
    """Run `script` in `folder` with `job` as JSON on its input, and return its output, as JSON."""
    result = subprocess.run(
        ["node", script], cwd=folder, input=json.dumps(job), capture_output=True, encoding="utf-8"
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def save_sound(path, samples, rate_hz):
    """Write (samples, channels) for `loadSound` of sounds.js, and return what that needs."""
    np.ascontiguousarray(samples.T, "<f4").tofile(path)
    length, channels = samples.shape
    return {
        "path": str(path),
        "length": length,
        "numberOfChannels": channels,
        "sampleRate": rate_hz,
    }


def load_sound(saved):
    """(samples, channels), given what `saveSound` of sounds.js returned."""
    return np.fromfile(saved["path"], "<f4").reshape(saved["numberOfChannels"], -1).T

"""Tell from two seconds of EEG which of two flickering lights someone is watching.

    python examples/ssvep.py ssvep_muse.npz

The file holds A. Barachant's recordings from NeuroTechX's eeg-notebooks: `eeg` is trials x steps x
channels at 256 Hz, and `hz` is the rate that was watched. Here the vectors are whole time courses.
A trial spans one for each channel, and a flicker spans its sine and cosine. The smallest angle
between the two is canonical correlation analysis, and it needs no training.
"""

import sys
import tempfile

import numpy as np
from scipy.signal import butter, sosfiltfilt

import spanseek

RATE, START, STEPS = 256, 128, 512

with np.load(sys.argv[1]) as recordings:
    eeg, watched = recordings["eeg"], recordings["hz"]
band = butter(4, (15, 45), "bandpass", fs=RATE, output="sos")
trials = sosfiltfilt(band, eeg, axis=1)[:, START : START + STEPS]

rates = np.unique(watched).astype(int)
phases = 2 * np.pi * np.outer(rates, np.arange(STEPS)) / RATE
flickers = np.stack([np.sin(phases), np.cos(phases)], axis=2)

with tempfile.TemporaryDirectory() as folder, spanseek.open(folder) as db:
    lights = db.create_collection("lights", dim=STEPS, metric="min_angle", neighbors=1)
    lights.add(bases=flickers, labels=rates)
    votes = lights.classify_batch(bases=trials)

print(f"accuracy: {np.mean([vote.label for vote in votes] == watched):.3f}")

"""Find where a chord sounds in a recording, whatever its loudness and phase."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.io import wavfile

import spanseek

RATE = 8000
random = np.random.default_rng(0)


def chord(frequencies, seconds):
    steps = np.arange(seconds * RATE) / RATE
    waves = [np.sin(2 * np.pi * (each * steps + random.random())) for each in frequencies]
    return random.uniform(0.5, 2, len(waves)) @ waves + 0.2 * random.standard_normal(len(steps))


chords = random.uniform(200, 3000, (20, 3))  # a second of each

with tempfile.TemporaryDirectory() as folder, spanseek.open(Path(folder, "data")) as db:
    wavfile.write(Path(folder, "long.wav"), RATE, np.hstack([chord(each, 1) for each in chords]))
    wavfile.write(Path(folder, "short.wav"), RATE, chord(chords[13], 0.05))

    # Shifted copies of three sine waves span six dimensions, which only the frequencies decide.
    collection = db.create_collection("sound", dim=64, rank=6)
    windows = spanseek.read(Path(folder, "long.wav"), window=400, lags=64)
    collection.add(samples=[w.samples for w in windows], metadata=[w.metadata for w in windows])
    (query,) = spanseek.read(Path(folder, "short.wav"), window=400, lags=64)
    hits = collection.query(samples=query.samples).hits

print("found in second:", *{int(hit.metadata["seconds"]) for hit in hits})

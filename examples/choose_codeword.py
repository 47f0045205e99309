"""Choose a beamforming codeword for a radio channel, from a codebook of complex lines."""

import tempfile

import numpy as np

import spanseek

ANTENNAS, BEAMS = 8, 64
random = np.random.default_rng(0)

# Each codeword steers the beam of a line of antennas in one direction.
codebook = np.exp(2j * np.pi * np.outer(np.arange(BEAMS), np.arange(ANTENNAS)) / BEAMS)

noise = random.standard_normal(ANTENNAS) + 1j * random.standard_normal(ANTENNAS)
channel = (0.3 - 2j) * codebook[21] + 0.1 * noise  # its gain and its phase do not matter

with tempfile.TemporaryDirectory() as folder, spanseek.open(folder) as db:
    beams = db.create_collection("beams", dim=ANTENNAS, field="complex", metric="min_angle")
    beams.add(bases=codebook[:, :, None], ids=range(BEAMS))

    angles = beams.distances().distances[np.triu_indices(BEAMS, 1)]
    print(f"the codebook's coherence is {np.cos(angles.min()):.3f}")

    best = beams.query(basis=channel, limit=1).hits[0]
    print(f"codeword {best.id} carries {np.cos(best.distance) ** 2:.1%} of the channel's power")

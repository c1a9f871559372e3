"""An archive with state: a champion for each band of sizes. One batch is noisy, so it takes two defeats in a row to
depose one. Use it with `lasting = true`, which has the champions searched again in every generation.
"""

import numpy as np


def champions(fitness, sizes, descriptors, share, generation, memory, defeats=2):
    reigning, bands, archive = memory.setdefault("champions", {}), np.log2(sizes).astype(int), []
    for band in np.unique(bands):
        members = np.flatnonzero(bands == band)
        winner = members[fitness[members].argmin()]
        champion, lost = reigning.get(band, (None, 0))
        held = next((index for index in members if generation.rules[index] == champion), winner)
        lost = lost + 1 if fitness[winner] < fitness[held] else 0
        archive.append(winner if lost >= defeats else held)
        reigning[band] = generation.rules[archive[-1]], lost % defeats
    return archive

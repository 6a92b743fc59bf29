"""The default against `exact`, StepMix and mirt on real surveys, with every fifth person held out.

Arguments name the surveys. mirt needs `Rscript` and its package, and is left out without them.
"""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import NESARC, SURVEYS, print_table, training_and_held
from benchmarks.peers import PEERS, PeerFit, peer_fit
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Floats
from comorbid.inference.chain import Settings
from comorbid.model.scoring import score


def lead(ours: Floats, theirs: PeerFit) -> str:
    gaps = ours - theirs.held_out
    size = f"{theirs.size}{'' if theirs.finished else ', stopped'}"
    return f"{gaps.mean():+.4f} ± {gaps.std() / np.sqrt(len(gaps)):.4f} ({size})"


def compare(name: str) -> Iterator[object]:
    training, held = training_and_held(name)
    models = [
        fit_answers(training, settings).model
        for settings in (Settings(), Settings("exact"), Settings(n_features=0))
    ]
    ours, exact, none = (score(model, held).log_likelihood for model in models)
    yield name
    yield f"{ours.mean():.4f} ({models[0].n_features})"
    yield f"{(ours - none).mean() / (exact - none).mean():.1%} ({models[1].n_features})"
    yield from (lead(ours, peer_fit(peer, name)) for peer in PEERS)


if __name__ == "__main__":
    header = ["survey", "comorbid (features)", "share of `exact`'s gain (features)"]
    header += [f"lead over {peer} (size)" for peer in PEERS]
    print_table(header, (list(compare(name)) for name in sys.argv[1:] or [NESARC, *SURVEYS]))

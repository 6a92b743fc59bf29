"""The default against `correlated`, StepMix and mirt: time, and the fit to held-out people.

Every fifth person of each real survey is held out. Arguments name the surveys. mirt needs
`Rscript` and its package, and is left out without them.
"""

import sys
import time

import numpy as np
from scipy.stats import gmean

from benchmarks.harness import LIKERT, NESARC, SURVEYS, print_table, training_and_held, warm_up
from benchmarks.peers import PEERS, PeerFit, peer_fit
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.model.scoring import score
from comorbid.settings import Settings


def our_fit(survey: str, method: str) -> PeerFit:
    training, held = training_and_held(survey)
    settings = Settings(method, ordered=training.items * (survey in LIKERT))
    started = time.process_time()
    fit = fit_answers(training, settings, n_jobs=1)
    seconds = time.process_time() - started
    held_out = score(fit.model, held).log_likelihood
    return PeerFit(fit.model.structure.n_latents, seconds, mixed_well(fit), held_out)


def lead(ours: PeerFit, theirs: PeerFit) -> str:
    gaps = ours.held_out - theirs.held_out
    return (
        f"{gaps.mean():+.3f} ± {gaps.std() / np.sqrt(len(gaps)):.3f}{' ‡' * (not theirs.finished)}"
    )


def main(surveys: list[str]) -> None:
    leads, speeds, ratios = [], [], []
    for name in surveys:
        default, features = (our_fit(name, method) for method in ("hybrid", "correlated"))
        peers = [peer_fit(peer, name) for peer in PEERS]
        leads.append([name, *(lead(default, other) for other in (features, *peers))])
        pairs = [(ours, peer) for ours in (default, features) for peer in peers]
        ratios.append([peer.seconds / ours.seconds for ours, peer in pairs])
        speeds.append([name, f"{default.seconds:.1f}", f"{features.seconds:.1f}"])
        for (_, peer), ratio in zip(pairs, ratios[-1], strict=True):
            speeds[-1].append(f"{'' if peer.finished else 'over '}{ratio:.0f}×")
    speeds.append(["**geometric mean**", "", "", *(f"{ratio:.0f}×" for ratio in gmean(ratios))])
    print_table(["survey", *(f"lead over {other}" for other in ("`correlated`", *PEERS))], leads)
    against = [f"{peer} / {ours}" for ours in ("default", "`correlated`") for peer in PEERS]
    print_table(["survey", "default, s", "`correlated`, s", *against], speeds)


if __name__ == "__main__":
    warm_up()
    warm_up("hybrid")
    main(sys.argv[1:] or [NESARC, *SURVEYS])

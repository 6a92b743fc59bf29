"""The second experiment again, by variational inference."""

from comorbid.data.answers import Answers
from comorbid.inference import variational
from comorbid.inference.chain import Settings
from comorbid.paper.outcome import Outcome
from comorbid.paper.people import stream
from comorbid.paper.summary import outcome_of


def optimise_disorders(
    answers: Answers,
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    truncation: int,
    max_iterations: int,
    starts: int,
) -> Outcome:
    """The highest bound from cold starts, so that agreeing with Gibbs sampling means something."""
    rng = stream(seed, "disorders: variational")
    runs = (
        variational.optimise(
            answers.codes,
            answers.n_levels,
            alpha=alpha,
            weight_variance=weight_variance,
            truncation=truncation,
            max_iter=max_iterations,
            rng=rng,
        )
        for _ in range(starts)
    )
    run = max(runs, key=lambda run: run.chain.trace["bound"][-1])
    settings = Settings("variational", alpha, weight_variance, max_iterations, 1, seed)
    return outcome_of(answers, settings, run.chain, run.membership > 0.5, run.weights)

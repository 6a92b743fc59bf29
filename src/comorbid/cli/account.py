"""What a fit found, for the terminal. None of it is about any single person."""

from math import isnan

from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fit import Fit
from comorbid.cli.understood import counted
from comorbid.data.survey import Survey
from comorbid.report.features import feature_names
from comorbid.report.text import one_line


def describe_fit(fit: Fit, survey: Survey) -> str:
    synthetic = " in these synthetic data" if survey.source.kind == "synthetic" else ""
    lines = [f"Found {counted(fit.model.n_features, 'feature')}{synthetic}."]
    names = feature_names(fit, survey.labels)
    for feature, name in zip(fit.features_table().itertuples(), names, strict=True):
        line = f"  {feature.feature:2}  {feature.prevalence:5.1%} of people"
        if fit.uncertainty is not None:
            line += f" ({feature.low:.1%} to {feature.high:.1%})"
            line += "" if isnan(feature.stability) else f", stability {feature.stability:.2f}"
        lines.append(f"{line}: {one_line(name)}")
    if fit.settings.method == "correlated":
        lines += _describe_checks(fit)
    elif len(fit.set_aside):
        lines.append(f"Set aside as unstable or tiny: {len(fit.set_aside)}.")
    return "\n".join(lines)


def _describe_checks(fit: Fit) -> list[str]:
    lines, table = [], fit.convergence
    if fit.settings.n_chains == 1:
        lines.append("One chain makes one search, so nothing shows how stable the features are.")
    if len(fit.rivals):
        behind = fit.rivals["behind"].min()
        lines.append(f"The nearest rival solution is {behind:,.1f} behind in log posterior.")
    if table["r_hat"].notna().any() and mixed_well(fit):
        lines.append(
            f"Converged in {fit.n_iterations:,} iterations: the worst R-hat is "
            f"{table['r_hat'].max():.2f}, and the least effective sample size "
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}."
        )
    return lines

"""What a fit found, for the terminal. None of it is about any single person."""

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
            line += f" ({feature.low:.1%} to {feature.high:.1%}), stability {feature.stability:.2f}"
        lines.append(f"{line}: {one_line(name)}")
    if len(fit.set_aside):
        lines.append(f"Set aside as unstable or tiny: {len(fit.set_aside)}.")
    return "\n".join(lines)

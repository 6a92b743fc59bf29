"""The traits, links and direct effects of a hybrid or a stated model."""

from dataclasses import dataclass

import pandas as pd

from comorbid.analysis.result_tables.declaration import table


@dataclass(frozen=True, kw_only=True)
class LatentTables:
    traits: pd.DataFrame = table(
        "trait name general normal skewness low high reliability",
        "The traits",
        has_file=False,
        has_template=True,
    )
    slopes: pd.DataFrame = table(
        "trait item category slope low high",
        "Each trait's weights on the answers, for one standard deviation",
        has_template=True,
    )
    loadings: pd.DataFrame = table(
        "trait item loading low high communality",
        "The traits' standardised loadings",
        "A communality is the share of an item's latent response that the model explains.",
        has_template=True,
    )
    associations: pd.DataFrame = table(
        "latent_a latent_b measure estimate low high",
        "Associations between the latents",
        "A difference in means is a trait's, in standard deviations, with a feature or without. "
        "A ratio of spreads is that of its standard deviations.",
    )
    links: pd.DataFrame = table(
        "item_a item_b odds_ratio low high category_a category_b",
        "Linked items",
        "Each odds ratio is between two people who are alike in everything else in the model. "
        "A measurement's or a count's is for its upper quartile against its lower.",
    )
    direct_estimates: pd.DataFrame = table(
        "covariate level item category odds_ratio low high reference",
        "Covariates' direct effects on items",
        "A number's odds ratio is for one unit.",
    )
    fixed_zeros: pd.DataFrame = table(
        "feature item statistic df p category odds_ratio p_adjusted",
        "The structure's fixed zeros, the most rejected first",
        "Score tests, with Holm's adjustment. The odds ratio is about what the effect would be, "
        "were it alone set free. A trait's is for one standard deviation, as is its loading.",
    )

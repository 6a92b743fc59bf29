# %% [markdown]
# # A whole study
#
# Finding the features is the start. A paper also says how common they are in the population, who
# has them and what goes with them. This notebook does all three for a survey that was drawn in
# clusters, with unequal probabilities.
#
# The table is **synthetic**, so nothing here is a finding about real people, and the estimates can
# be set beside what was planted.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from comorbid import LatentFeatures, plots
from comorbid.data import example_study as planted
from comorbid.data.example import FEATURES
from comorbid.example import write_example

with tempfile.TemporaryDirectory() as folder:
    write_example(Path(folder, "study.csv"), study=True)
    table = pd.read_csv(Path(folder, "study.csv"), index_col="id")
about = "Synthetic example"  # heads every figure
table.head()

# %% [markdown]
# ## 1. Name the columns' roles, and fit
#
# A column with a role is never an item. The features are found from the symptoms alone, so adding
# a covariate or an outcome doesn't change them. `sex=female` sets the reference level.

# %%
model = LatentFeatures(
    covariates=["age", "sex=female"],
    outcomes=["admitted", "sick_days"],
    weights="weight",
    strata="stratum",
    clusters="cluster",
).fit(table)
plots.heat_map(model).set_title(about)
plt.show()

# %% [markdown]
# The red cells name the features. Here each takes the name of the planted feature whose symptoms
# it raises most.

# %%
raised = model.weights_.xs("yes", axis=1, level="category").drop("bias")
by_name = {name: raised[list(symptoms)].sum(axis=1) for name, (_, symptoms) in FEATURES.items()}
names = dict(enumerate(pd.DataFrame(by_name).idxmax(axis=1), 1))
print(f"{about}: {model.n_features_} features: {', '.join(names.values())}.")

# %% [markdown]
# ## 2. How common is each in the population?
#
# The survey drew young people three times as often, and they drink more. So drinking is commoner
# in the sample (`prevalence`) than in the population (`weighted_prevalence`).

# %%
shares = [model.prevalence_, model.weighted_prevalence_, model.weighted_prevalence_interval_]
pd.concat(shares, axis=1).set_axis(list(names.values())).round(3)

# %% [markdown]
# The intervals rest on the number of clusters less the number of strata. The design effect is how
# many of these people tell as much about the features as one who is drawn at random.

# %%
model.design_[["n_strata", "n_clusters", "degrees_of_freedom", "design_effect"]]

# %% [markdown]
# ## 3. How well are people classified?
#
# Well short of perfectly. Calling a feature present above 0.5 would miss some who have it, and a
# regression on those calls would understate every effect. The regressions below allow for that.

# %%
model.classification_.assign(feature=list(names.values())).round(2)

# %% [markdown]
# ## 4. Who has each feature?
#
# Each odds ratio is adjusted for the other covariates, and not for the other features. The table
# gives age per year, and the plot per ten years.

# %%
drinking = next(number for number, name in names.items() if name == "drinking")
plots.covariates(model, drinking).set_title(f"{about}: drinking")
plt.show()

truth = pd.DataFrame({"age": planted.PER_TEN_YEARS / 10, "sex": planted.OF_MEN}, list(FEATURES))
found = model.covariates_.assign(feature=lambda rows: rows["feature"].map(names))
found["planted"] = [np.exp(truth.at[row.feature, row.covariate]) for row in found.itertuples()]
found[["feature", "covariate", "level", "odds_ratio", "low", "high", "planted"]].round(3)

# %% [markdown]
# ## 5. What goes with each feature?
#
# These are adjusted for the covariates and for the other features. A yes-or-no outcome gets an odds
# ratio, and a number a difference in means. They are associations, not causes.

# %%
plots.outcome(model, "admitted").set_title(f"{about}: admission to hospital")
plt.show()

effects = {"admitted": np.exp(planted.ON_ADMISSION), "sick_days": planted.ON_SICK_DAYS}
truth = pd.DataFrame(effects, list(FEATURES))
found = model.outcomes_.assign(feature=lambda rows: rows["feature"].map(names))
found["planted"] = [truth.at[row.feature, row.outcome] for row in found.itertuples()]
found[["outcome", "feature", "measure", "estimate", "low", "high", "planted"]].round(2)

# %% [markdown]
# Someone with a gap in a covariate or an outcome leaves that regression only. A paper should give
# these counts. The first row is the features' regression on the covariates.

# %%
model.regressions_[["outcome", "people", "covariate_missing", "outcome_missing"]]

# %% [markdown]
# ## 6. Write it up
#
# The command gives the same numbers, with a report, a methods paragraph and the tables for Word.
# `docs/study.md` says what the estimates assume.
#
# ```
# comorbid example --study study.csv
# comorbid fit study.csv --id id --covariates age sex=female --outcomes admitted sick_days \
#     --weights weight --strata stratum --clusters cluster --out results
# ```

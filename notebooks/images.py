# %% [markdown]
# # Hidden shapes in noisy images
#
# The paper's first experiment is small enough to see whole. **Its data are synthetic.** Four
# shapes are hidden in 200 noisy images, and the model has to find them without being told how
# many there are. An image stands for a person, and a pixel for a yes-or-no question.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from comorbid import ConvergenceWarning, LatentFeatures, plots

# %matplotlib inline


def show(pictures, titles):
    figure, axes = plt.subplots(1, len(titles), figsize=(1.3 * len(titles), 1.8), squeeze=False)
    for ax, picture, title in zip(axes[0], pictures, titles, strict=True):
        ax.imshow(np.reshape(picture, (6, 6)), cmap="gray", vmin=0, vmax=1)
        ax.set(title=title, xticks=[], yticks=[])
    figure.supxlabel("Synthetic data", size=8)


# %% [markdown]
# ## Make the images
#
# Each shape is in an image with probability 0.3, whatever else is there. Then each white pixel
# goes black on the toss of a coin, so no image shows a shape whole.

# %%
drawing = ".1.222 1112.2 .1.222 3..444 33..4. 333.4.".replace(" ", "")
shapes = np.array([[pixel == shape for pixel in drawing] for shape in "1234"])
show(shapes, [f"Shape {k}" for k in "1234"])

rng = np.random.default_rng(0)
present = rng.random((200, 4)) < 0.3
pixels = ((present @ shapes) & (rng.random((200, 36)) < 0.5)).astype(int)
show(pixels[:6], [f"Image {n + 1}" for n in range(6)])

# %% [markdown]
# ## Fit
#
# The model gives each image a row of 0s and 1s, saying which features it has. A pixel's log odds
# of being white are an intercept plus those features' effects. The rows have an Indian buffet
# prior, under which the number of features is open; `alpha` sets how readily new ones appear.
#
# `method="laplace"` is the paper's Gibbs sampler, which integrates the weights out. Pixels that
# are never white can't tell images apart, so we leave them out.

# %%
table = pd.DataFrame(pixels).loc[:, pixels.any(axis=0)]
model = LatentFeatures("laplace", alpha=0.5, weight_variance=1, n_iter=350, n_chains=1)
with warnings.catch_warnings(record=True) as advice:
    warnings.simplefilter("always", ConvergenceWarning)
    model.fit(table)
print(*(warning.message for warning in advice), sep="\n")
model.prevalence_.round(2)

# %% [markdown]
# A true shape's prevalence is near 0.3. The trace climbs in steps, each the birth of a feature
# that explains a shape. The shaded start is warm-up, and is not used.

# %%
_ = plots.trace(model).set_title("Synthetic data")

# %% [markdown]
# ## Look at the features
#
# With two answers an item, the difference between their weights is a log odds. Here is the
# probability of white with each feature alone. A recovered shape is grey, not white: the model
# has learnt that half its pixels are lost.

# %%
weights = model.weights_.T
log_odds = (weights.xs("1", level="category") - weights.xs("0", level="category")).T.to_numpy()
white = np.zeros((model.n_features_, 36))
white[:, table.columns] = expit(log_odds[0] + log_odds[1:])
show(white, list(model.prevalence_.index))

# %% [markdown]
# A feature can also be stored upside down: held by the images that *lack* a shape, with negative
# weights. The likelihood can't tell the two apart, and the sampler often ends that way. comorbid
# turns each feature so that having it makes the rarer answers more likely.
#
# ## Which image has which shape?
#
# `transform` gives probabilities. Their correlations with the truth should pair each feature with
# one shape. They stay below 1 because the noise sometimes erases a shape altogether.

# %%
truth = pd.DataFrame(present, columns=[f"shape_{k}" for k in "1234"])
found = model.transform(table)
found.join(truth).corr().loc[found.columns, truth.columns].round(2)

# %% [markdown]
# ## Try it
#
# - Make 50 images. Which shapes go first?
# - Raise `alpha` to 5. Short-lived features multiply, but few of them are reported.
# - Compare with `figures/figure_04.png`, which the workflow makes from images of its own.

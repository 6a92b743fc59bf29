"""From a position to the model that is saved, and that scores people."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import Answers
from comorbid.inference.optimum import Optimum
from comorbid.inference.sampling.quantities import Quantities
from comorbid.model.covariates import Covariate
from comorbid.model.features import FeatureModel
from comorbid.model.prior import FeaturePrior
from comorbid.model.shrinkage import PREVALENCE_VARIANCE


def fitted_model(
    names: Answers | FeatureModel,
    optimum: Optimum,
    position: Floats,
    covariates: tuple[Covariate, ...] = (),
) -> FeatureModel:
    """`position` is the optimum's own, or one near it."""
    structure, values = optimum.structure, optimum.parameters.values(position)
    prevalence = np.array(Quantities.of(optimum, position[None, None]).prevalence[0, 0])
    if structure.is_plain:
        about = values.weights[0], prevalence, values.regressions
        return FeatureModel.of_features(names.items, names.levels, *about)
    design, shares = optimum.population
    has, people = design[1 : 1 + structure.n_features].T > 0, shares * optimum.rows.n_people
    dependence = FeaturePrior.fitted(has, people, PREVALENCE_VARIANCE).coefficients
    return FeatureModel(
        names.items, names.levels, structure, values, prevalence, dependence, covariates
    )

figure_01: >-
  A matrix Z drawn from the Indian buffet process. A row is a person and a column a feature. The
  columns have no end, but any finite number of people use only some.
figure_02: >-
  The stick-breaking construction. Each break keeps a random share of what was left, and the length
  kept is the next feature's probability.
figure_03: >-
  The graphical model. The answers to each item (shaded) depend on the features Z, on that item's
  weights and on its intercept.
figure_04: >-
  The image experiment. (a) The bases. (b) The probability of white under each feature found,
  ordered to match (a). (c) Four of the images, under a 1 for each base that they hold. (d) The
  probability of white given their inferred features, which are listed in the order of (b).
  (e, f) The sampler's course.
figure_05: >-
  The probability of each disorder for a person with no feature or with a single one, by Gibbs
  sampling. The baseline is the share of all people with the disorder.
figure_06: >-
  The variational lower bound on the criteria at each iteration of the paper's updates. Any
  refinement of the start comes before these.
figure_07: >-
  The probability of meeting each criterion for a person with no feature, and the share of all
  people who meet it.
figure_08: >-
  The feature of each personality disorder: a criterion's probability with that feature alone, over
  the baseline. A feature describes the disorder that it raises most, among those in which it puts
  at least half the criteria above the baseline.
# The page opens these four with the features that are drawn.
figure_09: >-
  Each criterion's probability over the baseline, with one such feature alone. The modifiers are the
  two commonest features that describe no disorder and are not spurious.
figure_10: >-
  A panel for each of the four features that it comes with most often: each criterion's probability
  over the baseline, without it and with it.
figure_11: >-
  A panel for each of the two sets of other features that its holders have most often: each
  criterion's probability over the baseline, for that set without it and with it.
figure_12: >-
  Each criterion's probability over the baseline with that feature alone, with its commonest
  companion alone, and with both. A spurious feature would describe no disorder, and leave people
  with fewer criteria than no feature does.
figure_13: >-
  The two features whose log odds correlate most, alone and with their commonest companion.
figure_comparison: >-
  The paper's protocols beside our methods, all fitted to the same four fifths of the people
  and scored on the other fifth. The gain is in log probability, over independent items: more is
  better.

table_1: >-
  The share of people with each feature behind the disorders and with each pair (x is either 0 or
  1), counted in the last draw of Z. A feature that this draw lacks is drawn from each person's
  probability. For a pair: the product of its two shares, the gap between the two figures in
  binomial standard errors, and Fisher's exact test of independence.
table_2: >-
  People (%) who have each feature behind the criteria, in total and as their single feature.
table_3: >-
  People (%) who have two features: as counted above the diagonal, and as the product of the totals
  in table 2 below it.
table_4: Of the people with the row's feature, those (%) who have the column's too.
table_5: The commonest patterns of features, up to 20. A numbered column is a feature.
table_6: >-
  The NESARC questions behind each criterion, under the rule in force.
  Each counts when answered yes, or with the code shown.
table_comparison: >-
  The methods compared. Held-out fit is the mean log probability of a held-out person's answers,
  with the features summed out, and gain is its lead over independent items. The standard error is
  that of the distance behind the best method, person by person. Time leaves out compiling.
table_agreement: >-
  How well Gibbs sampling and variational inference agree on the disorders. Features are paired by
  the correlation of their log odds. Overlap is the people who have a feature in both fits, as a
  share of those who have it in either. The variational fit counts probabilities above one half.
table_dependence: >-
  Not in the paper: the odds ratio of each pair of features, with its 95% interval. 1 is
  independence. Tables 1 and 3 count pairs under a model that assumes independence, which pulls
  them towards it. This is from the method correlated, which estimates the dependence. It numbers
  its own features, so compare by role.
table_population: >-
  Not in the paper: the prevalence of each feature of the method correlated, in the sample and in
  the population that the survey's weights stand for. The 95% interval allows for the strata and
  the clusters.

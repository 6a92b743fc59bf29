# What the paper reports, for comparison only: nothing here reaches a fit.
#
# says      the claim, with features under the paper's numbers; `roles` finds ours
# measure   a function of measures.py, given `features` and `items` (items or groups; default all)
# fact      or else something that the run recorded about itself, once or for several seeds
# paper     the paper's value. A mapping from features to values gives a row for each entry,
#           or one row for all of them with `as_one`. Without it, the claim is for the stand-in.
# needs     the items or groups that are enough to compare on a partial file (default: every item)
# protocol  true of a claim about the paper's own algorithms, on which no other method is judged
#
# findings  the paper's main findings, in plain words. `main` has the claims that decide one, each
#           with what to say if it fails. Every other claim is one of some finding's `details`.
#           A name stands for all its rows, unless a row is named elsewhere.
# shares    the claim with each feature's share of people. A feature far from it is not the paper's.
#           The disorders have none, as their shares depend on the period, which the paper omits.

images:
  findings:
    shapes:
      says: The method finds what was hidden on purpose, four shapes in noisy images.
      main:
        count: "It finds {found}."
        bases: "It finds {found} of the shapes."
      details: [black, white, most_features, early, inferred]
  claims:
    - {id: count, says: The fit ends with four features., fact: features, paper: 4}
    - id: bases
      says: Each feature is one of the four base images, the right way up.
      fact: bases_found
      paper: 4
    - id: black
      says: A feature's black pixels are almost never white (under 5% on average).
      fact: black_stays_black
      paper: true
    - id: white
      says: A feature's white pixels are white about half the time.
      fact: percent_white
      paper: 50.0
    - id: most_features
      says: The sampler uses as many as eleven features on the way.
      fact: most_features
      protocol: true
      paper: 11
    - id: early
      says: The four bases are there after 50 iterations.
      fact: bases_found_early
      protocol: true
      paper: 4
    - id: inferred
      says: The inferred features capture how each image was made (90% of Z's entries are right).
      fact: z_mostly_right
      paper: true

disorders:
  roles: {1: general, 2: externalizing, 3: internalizing}
  findings:
    three_features:
      says: >-
        Three features explain why disorders come together: substance use (externalizing), mood and
        anxiety (internalizing), and a general one, strongest on personality.
      main:
        count: "It finds {found}."
        general: No feature is strongest on personality.
        externalizing: No feature is for substance use.
        internalizing: No feature is for mood and anxiety.
      details: [planted, planted_variational, no_feature, general_raises_all,
                externalizing_antisocial, apart, related, several_paths, nicotine, table_1a,
                algorithms_agree]
    independence:
      says: Having one of those three says almost nothing about having another.
      main:
        independent: Some pair is far from independent.
        not_significant: Some pair's dependence is significant.
      details: [table_1b, table_1_product]
  claims:
    - {id: planted, says: The fit finds the planted features., measure: planted_found}
    - id: planted_variational
      says: Variational inference finds the planted features.
      measure: planted_found_variationally
      protocol: true
    - {id: count, says: Three features describe the disorders., fact: features, paper: 3}
    - id: no_feature
      says: With no feature, every disorder is below the baseline.
      measure: below_baseline
      needs: []
      paper: true
    - id: general
      says: Feature 1 raises the personality disorders most.
      measure: exists
      features: [1]
      paper: true
    - id: general_raises_all
      says: Feature 1 raises every disorder.
      measure: above_baseline
      features: [1]
      paper: true
    - id: externalizing
      says: Feature 2 raises the substance use disorders.
      measure: raises_each_group
      features: [2]
      items: [Substance use]
      needs: [Substance use]
      paper: true
    - id: externalizing_antisocial
      says: Feature 2 raises antisocial personality disorder.
      measure: above_baseline
      features: [2]
      items: [antisocial]
      needs: [Substance use, antisocial]
      paper: true
    - id: internalizing
      says: Feature 3 raises the mood and the anxiety disorders.
      measure: raises_each_group
      features: [3]
      items: [Mood, Anxiety]
      needs: [Mood, Anxiety]
      paper: true
    - id: apart
      says: The substance feature is apart from the mood and anxiety feature.
      measure: exists
      features: [2, 3]
      needs: [Substance use, Mood, Anxiety]
      paper: true
    - id: related
      says: The same feature leads for social anxiety and avoidant personality disorder.
      measure: share_a_leading_feature
      items: [social_anxiety, avoidant]
      paper: true
    - id: several_paths
      says: No disorder lies along a single feature.
      measure: several_paths
      paper: true
    - id: nicotine
      says: Features 2 and 3 each raise nicotine dependence.
      measure: each_above_baseline
      features: [2, 3]
      items: [nicotine_dependence]
      needs: [nicotine_dependence, Mood, Anxiety]
      paper: true
    - id: table_1a
      says: "Table 1: people with {features}."
      measure: percent_with
      paper: {1: 7.48, 2: 3.30, 3: 2.27}
    - id: table_1b
      says: "Table 1: people with {features}."
      measure: percent_with
      paper: {1 2: 0.28, 1 3: 0.12, 2 3: 0.09}
    - id: table_1_product
      says: "Table 1: the product for {features}."
      measure: percent_if_independent
      paper: {1 2: 0.25, 1 3: 0.17, 2 3: 0.07}
    - id: independent
      says: The three features are nearly independent (each pair within 1.5 times the product).
      measure: nearly_independent
      features: [1, 2, 3]
      paper: true
    - id: not_significant
      says: >-
        No pair differs significantly from independence. (The paper's own pair 1 and 3 does, by
        about 2.5 standard errors.)
      measure: none_significant
      features: [1, 2, 3]
      paper: true
    - id: algorithms_agree
      says: Gibbs sampling and variational inference find the same features.
      measure: algorithms_agree
      protocol: true
      paper: true

criteria:
  roles:
    1: obsessive-compulsive
    2: first modifier
    3: antisocial
    4: paranoid
    5: schizoid
    6: second modifier
    7: avoidant and dependent
    8: histrionic
    9: second avoidant and dependent
    10: spurious
  shares: table_2_total
  findings:
    six_disorders:
      says: >-
        The criteria sort into their personality disorders: six features, with avoidant and
        dependent sharing one.
      main:
        six: "It finds {found}."
        avoidant_with_dependent: Avoidant and dependent don't share a feature.
        own_disorder: A feature raises a disorder besides its own.
      details: [pooled, converged, none, no_feature, describes, others_between, obsessive_spreads,
                histrionic_core, histrionic_rest, paranoid_histrionic, schizoid_histrionic,
                paranoid_core, paranoid_rest, table_2_total, table_2_single]
    modifiers:
      says: >-
        Two more features describe no disorder but modify the others. In all, four features bear on
        avoidant and dependent.
      main:
        describes_2: It misses the first modifier.
        describes_6: It misses the second modifier.
        four_for_avoidant: Fewer than four bear on avoidant and dependent.
      details: [planted, count, describes_9, describes_10, lowers_dependent, lowers_avoidant,
                modifier_raises, modifiers_seldom_alone, modifier_companions, modifier_on_obsessive,
                modifier_on_schizoid, second_modifier_companions, twin_companions, twin_differs,
                spurious_cancels, table_2_total_2, table_2_total_6, table_2_total_9,
                table_2_total_10, table_2_single_2, table_2_single_6, table_2_single_9,
                table_2_single_10]
    comorbidity:
      says: The personality features come together more than by chance, the paranoid one most.
      main:
        correlated: "The share of pairs that do is {found}."
        paranoid_most_correlated: The paranoid one is not the most correlated.
        table_3: The pairs' shares of people are off.
      details: [uncorrelated, strongest, table_4, table_5]
  claims:
    - {id: planted, says: The fit finds the planted features., measure: planted_found}
    - id: pooled
      says: The six Gibbs runs give 18 features (counting those common enough to be pooled).
      fact: pooled_features
      protocol: true
      paper: 18
    - id: converged
      says: The variational bound converges.
      fact: converged
      protocol: true
      paper: true
    - {id: count, says: Ten features are kept., fact: features, paper: 10}
    - {id: none, says: 35.2% of people have no feature., measure: percent_with_only, paper: 35.2}
    - id: no_feature
      says: With no feature, every criterion is below the baseline.
      measure: below_baseline
      paper: true
    - id: six
      says: Six features each describe a personality disorder.
      measure: disorders_described
      paper: 6
    - id: describes
      says: "There is a counterpart of {features}."
      measure: exists
      paper: {1: true, 2: true, 3: true, 4: true, 5: true, 6: true, 7: true, 8: true, 9: true,
              10: true}
    - id: avoidant_with_dependent
      says: Feature 7 raises both the avoidant and the dependent criteria.
      measure: raises_each_group
      features: [7]
      items: [Avoidant, Dependent]
      paper: true
    - id: own_disorder
      says: Each of the six raises its own disorder only.
      measure: each_keeps_to_its_disorder
      paper: true
    - id: others_between
      says: They leave the other criteria between no feature and the baseline.
      measure: others_lie_between
      paper: true
    - id: obsessive_spreads
      says: Feature 1 also raises schizoid criterion 3 and histrionic criterion 1.
      measure: above_baseline
      features: [1]
      items: [schizoid_3, histrionic_1]
      paper: true
    - id: histrionic_core
      says: Feature 8 raises histrionic criteria 1, 2, 4, 6 and 7.
      measure: above_baseline
      features: [8]
      items: [histrionic_1, histrionic_2, histrionic_4, histrionic_6, histrionic_7]
      paper: true
    - id: histrionic_rest
      says: Feature 8 doesn't raise histrionic criteria 3, 5 and 8.
      measure: below_baseline
      features: [8]
      items: [histrionic_3, histrionic_5, histrionic_8]
      paper: true
    - id: paranoid_histrionic
      says: Feature 4 raises histrionic criteria 3 and 8.
      measure: above_baseline
      features: [4]
      items: [histrionic_3, histrionic_8]
      paper: true
    - id: schizoid_histrionic
      says: Feature 5 raises histrionic criterion 5.
      measure: above_baseline
      features: [5]
      items: [histrionic_5]
      paper: true
    - id: paranoid_core
      says: Feature 4 mainly raises paranoid criteria 1 to 4.
      measure: raises_most
      features: [4]
      items: &paranoid-core [paranoid_1, paranoid_2, paranoid_3, paranoid_4]
      paper: true
    - id: paranoid_rest
      says: Features 1 and 3 together raise paranoid criteria 5 and 6.
      measure: above_baseline
      features: [1, 3]
      items: [paranoid_5, paranoid_6]
      paper: true
    - id: lowers_dependent
      says: "The dependent criteria are lowered by {features}."
      measure: each_takes_from
      items: [Dependent]
      paper: {2: true, 6: true}
    - id: lowers_avoidant
      says: Feature 2 lowers avoidant criteria 4 to 7.
      measure: each_takes_from
      features: [2]
      items: [avoidant_4, avoidant_5, avoidant_6, avoidant_7]
      paper: true
    - id: modifier_raises
      says: >-
        Feature 2 raises obsessive-compulsive criterion 1, schizoid criterion 6 and antisocial
        criteria 5 and 6.
      measure: above_baseline
      features: [2]
      items: [obsessive_compulsive_1, schizoid_6, antisocial_5, antisocial_6]
      paper: true
    - id: modifiers_seldom_alone
      says: The modifiers are alone less often than the six.
      measure: modifiers_seldom_alone
      features: [2, 6]
      paper: true
    - id: modifier_companions
      says: Feature 2 comes most often with features 1, 3, 4 and 5.
      measure: commonest_companions
      features: [2, 1, 3, 4, 5]
      paper: true
    - id: modifier_on_obsessive
      says: Added to feature 1, feature 2 raises the other disorders but avoidant and dependent.
      measure: adds_to
      features: [2, 1]
      items: [Paranoid, Schizoid, Histrionic, Antisocial]
      paper: true
    - id: modifier_on_schizoid
      says: Added to feature 5, feature 2 raises the schizoid criteria and histrionic criterion 5.
      measure: adds_to
      features: [2, 5]
      items: [Schizoid, histrionic_5]
      paper: true
    - id: second_modifier_companions
      says: Feature 6 comes most often with features 1 and 3.
      measure: commonest_companions
      features: [6, 1, 3]
      paper: true
    - id: twin_companions
      says: Feature 9 comes most often with features 1 and 4.
      measure: commonest_companions
      features: [9, 1, 4]
      paper: true
    - id: twin_differs
      says: Feature 9 raises paranoid criteria 1 to 4 more than feature 7 does.
      measure: first_raises_more
      features: [9, 7]
      items: *paranoid-core
      paper: true
    - id: spurious_cancels
      says: Added to feature 1, feature 10 undoes its rise in the obsessive-compulsive criteria.
      measure: below_baseline
      features: [10, 1]
      items: [Obsessive-compulsive]
      paper: true
    - id: four_for_avoidant
      says: Four features (2, 6, 7 and 9) together model avoidant and dependent.
      measure: exists
      features: [2, 6, 7, 9]
      paper: true
    - id: correlated
      says: >-
        Leaving out feature 10, 34 of the 36 pairs come together more often than by chance, by
        three standard errors or more.
      measure: percent_of_pairs_above_chance
      paper: 94.4
    - id: uncorrelated
      says: "There is no significant correlation between {features}."
      measure: none_significant
      paper: {2 7: true, 5 8: true}
    - id: strongest
      says: The strongest pair is 42 standard errors from independence.
      measure: most_standard_errors
      paper: 42.0
    - id: paranoid_most_correlated
      says: Leaving out feature 10, feature 4 is the one most correlated with the others.
      measure: most_correlated
      features: [4]
      paper: true
    - id: table_2_total
      says: "Table 2: people with {features}."
      measure: percent_with
      paper: {1: 43.45, 2: 19.01, 3: 15.28, 4: 13.99, 5: 11.76, 6: 8.97, 7: 7.54, 8: 6.91, 9: 1.86,
              10: 1.43}
    - id: table_2_single
      says: "Table 2: people with {features} alone."
      measure: percent_with_only
      paper: {1: 13.48, 2: 3.62, 3: 2.22, 4: 1.34, 5: 2.27, 6: 0.49, 7: 0.76, 8: 1.07, 9: 0.0,
              10: 0.0}
    - id: table_3
      says: "Table 3: people with each pair of features."
      measure: percent_with
      as_one: true
      paper: {
        1 2: 9.92, 1 3: 8.96, 1 4: 8.48, 1 5: 5.67, 1 6: 7.22, 1 7: 4.92, 1 8: 3.85, 1 9: 1.46,
        1 10: 1.42, 2 3: 4.43, 2 4: 4.54, 2 5: 3.67, 2 6: 1.90, 2 7: 1.43, 2 8: 2.08, 2 9: 0.71,
        2 10: 0.21, 3 4: 3.29, 3 5: 2.18, 3 6: 3.00, 3 7: 2.02, 3 8: 1.58, 3 9: 0.54, 3 10: 0.20,
        4 5: 2.79, 4 6: 1.91, 4 7: 2.39, 4 8: 1.40, 4 9: 1.25, 4 10: 0.03, 5 6: 1.31, 5 7: 1.35,
        5 8: 0.85, 5 9: 0.57, 5 10: 0.0, 6 7: 1.10, 6 8: 0.80, 6 9: 0.44, 6 10: 0.14, 7 8: 0.65,
        7 9: 0.28, 7 10: 0.0, 8 9: 0.51, 8 10: 0.07, 9 10: 0.0}
    # Table 4 is table 3 divided by table 2. These are the cells that the text leans on.
    - id: table_4
      says: "Table 4: {features}: the holders of the first who have the second."
      measure: percent_given_first
      paper: {2 1: 52.19, 2 3: 23.33, 2 4: 23.90, 2 5: 19.32, 6 1: 80.47, 6 3: 33.47, 7 4: 31.63,
              9 1: 78.46, 9 4: 67.00, 10 1: 99.19}
    # The counts of table 5 as percentages of 43,093. Its first row is the claim `none`.
    - id: table_5
      says: "Table 5: people with each of the commonest patterns."
      measure: percent_with_only
      as_one: true
      paper: {
        1: 13.48, 2: 3.62, 1 2: 3.22, 1 3: 2.37, 5: 2.27, 1 6: 2.22, 3: 2.22, 1 4: 2.20, 1 5: 1.59,
        4: 1.34, 1 7: 1.28, 2 5: 1.15, 1 8: 1.13, 8: 1.07, 2 3: 1.05, 1 10: 1.02, 1 3 6: 0.96,
        2 4: 0.89, 1 2 4: 0.86}

# The features hidden in the synthetic stand-in. Prevalences and pairs, in percent, are those of
# the paper's tables 1 to 3. The paper prints no weights, so the effects follow its descriptions,
# but for the two modifiers (its features 2 and 6), which raise more here so that they can be found.
#
# An effect is what the feature adds to an item's log odds. An item takes the effect given for its own
# name, or else for its group in items.yaml, or else for `others`.
disorders:
  features:
    general:
      prevalence: 7.48
      effects: {Personality: 4.2, antisocial: 2.4, Mood: 2.0, Anxiety: 2.0, social_anxiety: 3.0,
              others: 1.2}
    externalizing:
      prevalence: 3.30
      effects: {Substance use: 4.8, nicotine_dependence: 3.0, antisocial: 3.0, gambling: 2.0,
              others: 0.3}
    internalizing:
      prevalence: 2.27
      effects: {Mood: 4.8, bipolar: 3.0, Anxiety: 3.0, generalized_anxiety: 4.8,
              nicotine_dependence: 1.0, avoidant: 1.0, others: 0.3}
  pairs: {}  # independent

criteria:
  features:
    obsessive_compulsive:
      prevalence: 43.45
      effects: {Obsessive-compulsive: 2.8, schizoid_3: 0.9, histrionic_1: 0.9, others: 0.4}
    modifier:
      prevalence: 19.01
      effects: {Dependent: -1.5, avoidant_4: -1.0, avoidant_5: -1.0, avoidant_6: -1.0,
              avoidant_7: -1.0, obsessive_compulsive_1: 1.5, schizoid_6: 2.5, histrionic_5: 2.0,
              antisocial_5: 2.0, antisocial_6: 2.0, others: 0.3}
    antisocial:
      prevalence: 15.28
      effects: {Antisocial: 3.4, others: 0.3}
    paranoid:
      prevalence: 13.99
      effects: {Paranoid: 3.4, paranoid_5: 2.0, paranoid_6: 2.0, paranoid_7: 2.0,
              histrionic_3: 1.4, histrionic_8: 1.6, others: 0.4}
    schizoid:
      prevalence: 11.76
      effects: {Schizoid: 3.0, histrionic_5: 1.4, others: 0.3}
    second_modifier:
      prevalence: 8.97
      effects: {Dependent: -2.0, paranoid_5: 2.4, paranoid_6: 2.4, obsessive_compulsive_8: 1.8,
              histrionic_8: 1.8, antisocial_4: 1.5, others: 0.2}
    avoidant_dependent:
      prevalence: 7.54
      effects: {Avoidant: 3.4, Dependent: 3.0, others: 0.4}
    histrionic:
      prevalence: 6.91
      effects: {Histrionic: 3.6, histrionic_7: 1.6, histrionic_3: 0.3, histrionic_5: 0.3,
              histrionic_8: 0.3, others: 0.3}
  pairs:  # people with both features
    obsessive_compulsive: {modifier: 9.92, antisocial: 8.96, paranoid: 8.48, schizoid: 5.67,
                           avoidant_dependent: 4.92, histrionic: 3.85}
    modifier: {antisocial: 4.43, paranoid: 4.54, schizoid: 3.67, avoidant_dependent: 1.43,
               histrionic: 2.08}
    antisocial: {paranoid: 3.29, schizoid: 2.18, avoidant_dependent: 2.02, histrionic: 1.58}
    paranoid: {schizoid: 2.79, avoidant_dependent: 2.39, histrionic: 1.40}
    schizoid: {avoidant_dependent: 1.35, histrionic: 0.85}
    avoidant_dependent: {histrionic: 0.65}
    second_modifier: {obsessive_compulsive: 7.22, modifier: 1.90, antisocial: 3.00, paranoid: 1.91,
                      schizoid: 1.31, avoidant_dependent: 1.10, histrionic: 0.80}

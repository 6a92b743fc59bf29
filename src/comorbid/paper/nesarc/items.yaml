# How NESARC wave 1's columns become the paper's items, in the order that they are reported.
# An item is 1 when any one of its columns holds a code that counts.

# The code that counts is 1, unless `codes` says otherwise.
# In a column's name, P12 means before the last 12 months. PAN12ABDEP is opioids, not panic.
disorders:
  Substance use:
    alcohol_abuse:
      label: Alcohol abuse
      codes: [1, 3]
      12-month: &alcohol-recent [ALCABDEP12DX]
      lifetime: &alcohol-ever [ALCABDEP12DX, ALCABDEPP12DX]
    alcohol_dependence:
      label: Alcohol dependence
      codes: [2, 3]
      12-month: *alcohol-recent
      lifetime: *alcohol-ever
    drug_abuse:
      label: Drug abuse
      codes: [1, 3]
      12-month: &drugs-recent
        [STIM12ABDEP, PAN12ABDEP, SED12ABDEP, TRAN12ABDEP, COC12ABDEP,
         SOL12ABDEP, HAL12ABDEP, MAR12ABDEP, HER12ABDEP, OTHB12ABDEP]
      lifetime: &drugs-ever
        [STIM12ABDEP, PAN12ABDEP, SED12ABDEP, TRAN12ABDEP, COC12ABDEP,
         SOL12ABDEP, HAL12ABDEP, MAR12ABDEP, HER12ABDEP, OTHB12ABDEP,
         STIMP12ABDEP, PANP12ABDEP, SEDP12ABDEP, TRANP12ABDEP, COCP12ABDEP,
         SOLP12ABDEP, HALP12ABDEP, MARP12ABDEP, HERP12ABDEP, OTHBP12ABDEP]
    drug_dependence:
      label: Drug dependence
      codes: [2, 3]
      12-month: *drugs-recent
      lifetime: *drugs-ever
    nicotine_dependence:
      label: Nicotine dependence
      12-month: [TAB12MDX]
      lifetime: [TABLIFEDX]
  Mood:
    major_depression:
      label: Major depression
      12-month: [MAJORDEP12]
      lifetime: [MAJORDEPLIFE]
    bipolar:
      label: Bipolar disorder
      12-month: [NMANDX12, NHYPO12DX]
      lifetime: [NMANDXLIFE, NHYPOMANLIFE]
    dysthymia:
      label: Dysthymia
      12-month: [DYSDX12]
      lifetime: [DYSLIFE]
  Anxiety:
    panic:
      label: Panic disorder
      12-month: [PANDX12, APANDX12]
      lifetime: [PANLIFE, APANLIFE]
    social_anxiety:
      label: Social anxiety
      12-month: [SOCPDX12]
      lifetime: [SOCPDLIFE]
    specific_phobia:
      label: Specific phobia
      12-month: [SPHOBDX12]
      lifetime: [SPHOBLIFE]
    generalized_anxiety:
      label: Generalized anxiety
      12-month: [GENAXDX12]
      lifetime: [GENAXLIFE]
  Gambling:
    gambling:
      label: Pathological gambling
      12-month: [GAMB12DX]
      lifetime: [GAMBEVDX]
  Personality:
    avoidant:
      label: Avoidant PD
      12-month: [AVOIDPDX2]
      lifetime: [AVOIDPDX2]
    dependent:
      label: Dependent PD
      12-month: [DEPPDDX2]
      lifetime: [DEPPDDX2]
    obsessive_compulsive:
      label: Obsessive-compulsive PD
      12-month: [OBCOMDX2]
      lifetime: [OBCOMDX2]
    paranoid:
      label: Paranoid PD
      12-month: [PARADX2]
      lifetime: [PARADX2]
    schizoid:
      label: Schizoid PD
      12-month: [SCHIZDX2]
      lifetime: [SCHIZDX2]
    histrionic:
      label: Histrionic PD
      12-month: [HISTDX2]
      lifetime: [HISTDX2]
    antisocial:
      label: Antisocial PD
      12-month: [ANTISOCDX2]
      lifetime: [ANTISOCDX2]

# The paper's table 6. A question counts when it is answered 1 (yes), or as stated after "=".
# Each S10Q1An asks for a trait, and its twin S10Q1Bn whether the trait caused trouble.
criteria:
  Avoidant:
    avoidant_1: [S10Q1A1]
    avoidant_2: [S10Q1A2]
    avoidant_3: [S10Q1A3]
    avoidant_4: [S10Q1A4]
    avoidant_5: [S10Q1A5]
    avoidant_6: [S10Q1A6]
    avoidant_7: [S10Q1A7]
  Dependent:
    dependent_1: [S10Q1A8]
    dependent_2: [S10Q1A9]
    dependent_3: [S10Q1A10]
    dependent_4: [S10Q1A11]
    dependent_5: [S10Q1A12]
    dependent_6: [S10Q1A13]
    dependent_7: [S10Q1A14]
    dependent_8: [S10Q1A15]
  Obsessive-compulsive:
    obsessive_compulsive_1: [S10Q1A16, S10Q1A17]
    obsessive_compulsive_2: [S10Q1A18]
    obsessive_compulsive_3: [S10Q1A19]
    obsessive_compulsive_4: [S10Q1A20]
    obsessive_compulsive_5: [S10Q1A21]
    obsessive_compulsive_6: [S10Q1A22]
    obsessive_compulsive_7: [S10Q1A23]
    obsessive_compulsive_8: [S10Q1A24, S10Q1A25]
  Paranoid:
    paranoid_1: [S10Q1A26]
    paranoid_2: [S10Q1A27]
    paranoid_3: [S10Q1A28]
    paranoid_4: [S10Q1A29]
    paranoid_5: [S10Q1A30, S10Q1A31]
    paranoid_6: [S10Q1A32]
    paranoid_7: [S10Q1A33]
  Schizoid:
    schizoid_1: [S10Q1A45, S10Q1A46]
    schizoid_2: [S10Q1A47]
    schizoid_3: [S10Q1A48]
    schizoid_4: [S10Q1A50]
    schizoid_5: [S10Q1A43]
    schizoid_6: [S10Q1A51, S10Q1A52]
    schizoid_7: [S10Q1A49, S10Q1A53]
  Histrionic:
    histrionic_1: [S10Q1A54, S10Q1A56]
    histrionic_2: [S10Q1A58, S10Q1A60]
    histrionic_3: [S10Q1A55]
    histrionic_4: [S10Q1A61]
    histrionic_5: [S10Q1A64]
    histrionic_6: [S10Q1A59, S10Q1A62]
    histrionic_7: [S10Q1A63]
    histrionic_8: [S10Q1A57]
  Antisocial:
    antisocial_1: [S11AQ1A20, S11AQ1A21, S11AQ1A22, S11AQ1A23, S11AQ1A24, S11AQ1A25]
    antisocial_2: [S11AQ1A11, S11AQ1A12, S11AQ1A13]
    antisocial_3: [S11AQ1A8, S11AQ1A9, S11AQ1A10]
    antisocial_4:
      [S11AQ1A17, S11AQ1A18, S11AQ1A26, S11AQ1A27, S11AQ1A28,
       S11AQ1A29, S11AQ1A30, S11AQ1A31, S11AQ1A32, S11AQ1A33]
    antisocial_5: [S11AQ1A14, S11AQ1A15, S11AQ1A16]
    antisocial_6: [S11AQ1A6, S11AQ1A19]
    # Lack of remorse: no regret, or a felt right to do it. Inferred from the codebook's labels.
    antisocial_7: [S11AQ8A=2, S11AQ8B]

$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's settings. The defaults are in config.yaml.
type: object
additionalProperties: false

$defs:
  count: {type: integer, minimum: 1}
  scale: {type: number, minimum: 0.000001, maximum: 1000000}
  truncation: {type: integer, minimum: 1, maximum: 62}

properties:
  seed: {type: integer, minimum: 0}
  nesarc: {type: [string, "null"], minLength: 1}
  period: {enum: [12-month, lifetime]}
  unknown: {enum: [not-met, missing]}
  criterion_rule: {enum: [trait, trait-and-trouble]}
  population: {type: boolean}
  standin_people: {type: integer, minimum: 100}

  images:
    type: object
    additionalProperties: false
    properties:
      count: {type: integer, minimum: 4}
      seeds: {type: integer, minimum: 3}
      iterations: {$ref: "#/$defs/count"}
      alpha: {$ref: "#/$defs/scale"}
      weight_variance: {$ref: "#/$defs/scale"}

  disorders:
    type: object
    additionalProperties: false
    properties:
      alpha: {$ref: "#/$defs/scale"}
      weight_variance: {$ref: "#/$defs/scale"}
      subsample: {$ref: "#/$defs/count"}
      iterations: {$ref: "#/$defs/count"}
      iterations_per_person: {$ref: "#/$defs/count"}
      final_iterations: {$ref: "#/$defs/count"}
      truncation: {$ref: "#/$defs/truncation"}
      max_iterations: {$ref: "#/$defs/count"}
      starts: {$ref: "#/$defs/count"}
      keep_above: {type: integer, minimum: 0}

  criteria:
    type: object
    additionalProperties: false
    properties:
      alpha: {$ref: "#/$defs/scale"}
      weight_variance: {$ref: "#/$defs/scale"}
      subsample: {$ref: "#/$defs/count"}
      pair_iterations: {$ref: "#/$defs/count"}
      pool_above: {type: integer, minimum: 0}
      refine_start: {type: boolean}
      truncation: {$ref: "#/$defs/truncation"}
      max_iterations: {$ref: "#/$defs/count"}
      threshold: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
      flip_above: {type: number, minimum: 0.5, maximum: 1}
      keep_above: {type: integer, minimum: 0}

  correlated:
    type: object
    additionalProperties: false
    properties:
      iterations: {type: [integer, "null"], minimum: 1}
      chains: {$ref: "#/$defs/count"}

  exact:
    type: object
    additionalProperties: false
    properties:
      alpha: {$ref: "#/$defs/scale"}
      weight_variance: {anyOf: [{$ref: "#/$defs/scale"}, {type: "null"}]}
      iterations: {type: [integer, "null"], minimum: 1}
      chains: {$ref: "#/$defs/count"}
      trial_chains: {$ref: "#/$defs/count"}

  # Its other keys are the flags of `comorbid fit`, and are checked against their declarations.
  table:
    type: [object, "null"]
    required: [path]
    properties:
      path: {type: string, minLength: 1}

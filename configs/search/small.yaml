description: Networks that a CPU trains in under a minute; the first trial is the default settings
start_at_defaults: true

training:
  learning_rate: {low: 1.0e-3, high: 2.0e-2}
  batch_size: [8, 16, 32]
  epochs: [10, 20]
  weight_decay: [0.01, 0.1]

backbone:
  lstm:
    units: [24, 48, 64]
    width: [24, 48]
    head_units: [24, 48]
    dropout: [0.0, 0.1, 0.2]
  transformer:
    units: [16, 32]
    width: [24, 48]
    head_units: [24, 48]
    dropout: [0.0, 0.1, 0.2]

method:
  dynamic_dml:
    lasso_folds: [2, 3, 4, 5]
    min_patients: [25, 50, 100, 200, 400]
  deepblip_plus:
    penalty: {low: 5.0e-4, high: 1.0e-2}

first_stage:
  deepblip_plus:
    propensities.recent_steps: [3, 6, 12]
    propensities.penalty: {low: 1.0e-4, high: 3.0e-3}

# A list gives the choices, {low: 0.001, high: 0.01} is drawn log-uniformly, and {of: units, times: [0.5, 1]} is a
# multiple of another setting. `then_change` makes the second trial from the defaults.
description: Networks of up to 64 units, for a CPU; the first trial is the default settings
start_at_defaults: true
then_change: {direct_path: true}

training:
  learning_rate: {low: 1.0e-3, high: 2.0e-2}
  batch_size: [8, 16, 32]
  epochs: [10, 20]
  weight_decay: [0.01, 0.1]

backbone:
  lstm:
    direct_path: [false, true]
    units: [24, 48, 64]
    width: [24, 48, 88]
    head_units: [24, 48]
    dropout: [0.0, 0.1, 0.2]
  transformer:
    direct_path: [false, true]
    blocks: [1, 2]
    heads: [2, 3]
    units: {of: heads, times: [8, 16]}
    feed_forward: [1, 4]
    own_cross_attention: [false, true]
    width: [24, 48, 88]
    head_units: [24, 48]
    dropout: [0.0, 0.1, 0.2]

method:
  # Never zero, which would be another method.
  crn:
    balancing: [0.01, 0.1, 1.0]
  ct:
    alpha: [0.001, 0.01, 0.1]
  dynamic_dml:
    lasso_folds: [2, 3, 4, 5]
    min_patients: [25, 50, 100, 200, 400]
  dynamic_dml_pooled:
    lasso_folds: [2, 3, 4, 5]
    lags: [1, 2, 3, 4, 6]
  deepblip_plus:
    penalty: {low: 5.0e-4, high: 1.0e-2}
  deepblip_rollout:
    penalty: {low: 5.0e-4, high: 1.0e-2}
  gnet: &gnet
    conditional_noise: [false, true]
  gnet_ours: *gnet
  ice:
    window: [2, 4, 7, 10]
    products: [true, false]
    penalty_scale: {low: 0.1, high: 10}
  msm:
    window: [1, 2, 3, 6]
    products: [true, false]

first_stage:
  deepblip_plus: &propensities
    propensities.recent_steps: [3, 6, 12]
    propensities.penalty: {low: 1.0e-4, high: 3.0e-3}
  deepblip_rollout: *propensities

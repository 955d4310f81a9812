# The paper gives the same ranges for both datasets. Its LSTM has an output size and a representation size,
# which are one `width` here. It has no ranges for Dynamic DML.
description: The paper's ranges, with LSTMs of up to 1,024 units; they need a GPU
start_at_defaults: false

backbone:
  lstm:
    layers: [1, 2, 3]
    units: [32, 64, 128, 256, 512, 1024]
    width: {of: units, times: [0.5, 1, 2]}
    head_units: {of: units, times: [0.5, 1, 2]}
    dropout: [0.1, 0.2, 0.3, 0.4]
    training:
      learning_rate: [0.1, 0.01, 0.001, 0.0001]
      max_gradient_norm: [0.5, 1.0, 2.0]
  transformer:
    blocks: [1, 2]
    heads: [2]
    units: {of: inputs, times: [0.5, 1], multiple: 2}
    width: {of: inputs, times: [0.5, 1]}
    head_units: {of: width, times: [0.5, 1]}
    training:
      learning_rate: [0.01, 0.001, 0.0001]
      batch_size: [64, 128]

training:
  epochs: [10, 20]

method:
  # Never zero, which would be another method.
  crn:
    balancing: [0.01, 0.1, 1.0]
  ct:
    alpha: [0.001, 0.01, 0.1]
  dynamic_dml:
    lasso_folds: [2, 3, 4, 5]
    min_patients: [25, 50, 100, 200, 400]

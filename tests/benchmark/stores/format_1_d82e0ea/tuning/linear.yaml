# Written by 'benchmark tune', and read by 'benchmark run'. Overrides win over these settings.
format: 1
methods:
  ha:
    lstm:
      settings:
        training.batch_size: 24
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.direct_path: true
        backbone.units: 48
      score: 0.6405350869073576
      space: small
      trials: 2
      failed: 0
      pruned: 0
      horizons:
      - 1
      gamma: 1.0
      tau: 1
      seed: 100

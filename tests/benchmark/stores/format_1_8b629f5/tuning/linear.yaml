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
      score: 1.0063006554149168
      space: small
      trials: 2
      failed: 0
      pruned: 0
      horizons:
      - 2
      gamma: 1.0
      tau: 2
      seed: 100

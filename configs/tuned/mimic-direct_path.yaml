# Chosen by 'benchmark tune' on the PhysioNet 2019 vitals, for the suite with the direct path: see docs/your-paper.md.
format: 1
methods:
  deepblip:
    first_stage:
      settings:
        nuisance.backbone.width: 48
        nuisance.backbone.head_units: 48
        nuisance.backbone.dropout: 0.1
        nuisance.backbone.units: 48
        nuisance.training.epochs: 20
        nuisance.training.batch_size: 8
        nuisance.training.learning_rate: 0.003
        nuisance.training.weight_decay: 0.01
      score: 0.8280721393322462
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 5
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.direct_path: false
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 0.4092393344350651
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 5
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  rmsn:
    first_stage:
      settings:
        propensity_backbone.width: 48
        propensity_backbone.head_units: 48
        propensity_backbone.dropout: 0.1
        propensity_backbone.direct_path: true
        propensity_backbone.units: 48
        propensity_training.epochs: 20
        propensity_training.batch_size: 8
        propensity_training.learning_rate: 0.003
        propensity_training.weight_decay: 0.01
      score: 0.677040949501887
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 7.5262646973269165
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  ha:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 13.964689996384672
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  crn:
    transformer:
      settings:
        training.epochs: 10
        training.batch_size: 32
        training.learning_rate: 0.0193
        training.weight_decay: 0.01
        balancing: 0.01
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.2
        backbone.units: 48
        backbone.heads: 3
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: true
      score: 2.2866634222472175
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  ct:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0119
        training.weight_decay: 0.1
        alpha: 0.1
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 2.825779410719171
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  gnet:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0119
        training.weight_decay: 0.1
        conditional_noise: false
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 1.8250281796086745
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  gt:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 0.9352249598163918
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  dynamic_dml:
    any:
      settings:
        lasso_folds: 5
        min_patients: 400
      score: 0.41398805379867554
      space: small
      trials: 10
      failed: 0
      pruned: 0
      horizons:
      - 5
      - 10
      gamma: 1.0
      tau: 5
      seed: 200

# Chosen by 'benchmark tune' on the tumour data, for the suite with the direct path: see docs/your-paper.md.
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
      score: 0.5528001894180771
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00418
        training.weight_decay: 0.01
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.direct_path: false
        backbone.units: 24
        backbone.heads: 3
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 0.014969442096853334
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  rmsn:
    first_stage:
      settings:
        propensity_backbone.width: 48
        propensity_backbone.head_units: 48
        propensity_backbone.dropout: 0.1
        propensity_backbone.direct_path: false
        propensity_backbone.units: 48
        propensity_training.epochs: 20
        propensity_training.batch_size: 8
        propensity_training.learning_rate: 0.003
        propensity_training.weight_decay: 0.01
      score: 1.0067730703821507
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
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
      score: 0.02104694807904759
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  ha:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0011
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.1
        backbone.units: 48
        backbone.heads: 3
        backbone.blocks: 2
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 0.028367808437576213
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  crn:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0046
        training.weight_decay: 0.01
        balancing: 0.1
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.2
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: true
      score: 0.019706971698182984
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  ct:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0046
        training.weight_decay: 0.01
        alpha: 0.01
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.2
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: true
      score: 0.01955393248317429
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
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
      score: 0.02197817532761951
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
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
      score: 0.028037070912399903
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  dynamic_dml:
    any:
      settings:
        lasso_folds: 4
        min_patients: 50
      score: 0.015160017646849155
      space: small
      trials: 10
      failed: 0
      pruned: 0
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200

# Chosen by 'benchmark tune' on the tumour data. They are the defaults for this simulator: see docs/your-paper.md.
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
      score: 0.5525005894422921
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
        backbone.units: 24
        backbone.heads: 3
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 0.015336995957142767
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 48
      score: 0.015345815188733049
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
      score: 0.017843885457372508
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00123
        training.weight_decay: 0.01
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 48
      score: 0.02534523140579799
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  dr_learner:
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
      score: 1.0139231568752787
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
      score: 0.40542760491371155
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.direct_path: true
        backbone.units: 48
      score: 0.7149037718772888
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  deepblip_plus:
    first_stage:
      settings:
        propensities.backbone.width: 88
        propensities.backbone.head_units: 24
        propensities.backbone.dropout: 0.0
        propensities.backbone.units: 48
        propensities.training.epochs: 20
        propensities.training.batch_size: 8
        propensities.training.learning_rate: 0.00243
        propensities.training.weight_decay: 0.01
        propensities.recent_steps: 12
        propensities.penalty: 0.000375
      score: 1.0023409204355498
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0157
        training.weight_decay: 0.1
        penalty: 0.00168
        backbone.width: 88
        backbone.head_units: 24
        backbone.dropout: 0.2
        backbone.units: 24
        backbone.heads: 3
        backbone.blocks: 2
        backbone.feed_forward: 4
        backbone.own_cross_attention: false
      score: 0.02536676824092865
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0127
        training.weight_decay: 0.1
        penalty: 0.0023
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.direct_path: true
        backbone.units: 48
      score: 0.015964867547154427
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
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
      score: 0.017035636383020306
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 48
      score: 0.023066692053089352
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
      score: 0.026547086064042054
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0174
        training.weight_decay: 0.01
        balancing: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 24
      score: 0.02661475096821845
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
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        alpha: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 0.024291804778367967
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        alpha: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 48
      score: 0.020788824764510792
      space: small
      trials: 10
      failed: 0
      pruned: 8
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
        training.learning_rate: 0.00418
        training.weight_decay: 0.01
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 24
        backbone.heads: 3
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 0.01962870296536595
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00123
        training.weight_decay: 0.01
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 48
      score: 0.030208894921920682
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
      score: 0.01553692203015089
      space: small
      trials: 10
      failed: 0
      pruned: 0
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  gnet_ours:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.003
        training.weight_decay: 0.01
        conditional_noise: false
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 0.018019927843588673
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
  gnet:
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
      score: 0.02314287413424293
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0123
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 24
      score: 0.01844816688643217
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 2
      gamma: 5.0
      tau: 2
      seed: 200

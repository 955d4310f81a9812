# Chosen by 'benchmark tune' on physionet2019. They are the defaults for this simulator: see docs/your-paper.md.
format: 1
methods:
  deepblip:
    first_stage:
      settings:
        nuisance.backbone.width: 88
        nuisance.backbone.head_units: 48
        nuisance.backbone.dropout: 0.1
        nuisance.backbone.units: 64
        nuisance.training.epochs: 10
        nuisance.training.batch_size: 8
        nuisance.training.learning_rate: 0.00248
        nuisance.training.weight_decay: 0.01
      score: 0.8452253722265199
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
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 1
        backbone.own_cross_attention: false
      score: 0.4209257292087313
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
      score: 0.42174402219939294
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
        propensity_backbone.units: 48
        propensity_training.epochs: 20
        propensity_training.batch_size: 8
        propensity_training.learning_rate: 0.003
        propensity_training.weight_decay: 0.01
      score: 0.6800697674721112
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
      score: 11.060842153725705
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 10
        training.batch_size: 8
        training.learning_rate: 0.00248
        training.weight_decay: 0.01
        backbone.width: 88
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 64
      score: 11.639466646557347
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 1.9319802263864858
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
      score: 1.1048498153686523
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 0.7409108281135559
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  deepblip_plus:
    first_stage:
      settings:
        propensities.backbone.width: 48
        propensities.backbone.head_units: 48
        propensities.backbone.dropout: 0.1
        propensities.backbone.units: 48
        propensities.training.epochs: 20
        propensities.training.batch_size: 16
        propensities.training.learning_rate: 0.01
        propensities.training.weight_decay: 0.01
        propensities.recent_steps: 6
        propensities.penalty: 0.001
      score: 0.6287705892198079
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
        training.batch_size: 16
        training.learning_rate: 0.0119
        training.weight_decay: 0.1
        penalty: 0.0031
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 0.565828263759613
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.01
        training.weight_decay: 0.01
        penalty: 0.003
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.direct_path: false
        backbone.units: 48
      score: 0.5804989337921143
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
      score: 19.594614638304098
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 26.84778292896888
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
      score: 5.384829466737427
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 3.899869762883138
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 4.092486906871006
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0174
        training.weight_decay: 0.01
        alpha: 0.01
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 24
      score: 3.357453540501727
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
      score: 5.33189240754823
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 5.597060828290375
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  dynamic_dml:
    any:
      settings:
        lasso_folds: 3
        min_patients: 100
      score: 0.425944060087204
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
  ice:
    any:
      settings:
        window: 7
        products: true
        penalty_scale: 1.0
      score: 0.40875608985148887
      space: small
      trials: 10
      failed: 0
      pruned: 0
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  msm:
    any:
      settings:
        window: 2
        products: true
      score: 0.764422059867667
      space: small
      trials: 8
      budget: 10
      failed: 0
      pruned: 0
      horizons:
      - 5
      - 10
      gamma: 1.0
      tau: 5
      seed: 200
  gnet_ours:
    transformer:
      settings:
        training.epochs: 10
        training.batch_size: 16
        training.learning_rate: 0.0158
        training.weight_decay: 0.01
        conditional_noise: true
        backbone.width: 24
        backbone.head_units: 24
        backbone.dropout: 0.0
        backbone.units: 16
        backbone.heads: 2
        backbone.blocks: 2
        backbone.feed_forward: 1
        backbone.own_cross_attention: true
      score: 1.5510103957519106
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
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 32
        backbone.heads: 2
        backbone.blocks: 1
        backbone.feed_forward: 4
        backbone.own_cross_attention: true
      score: 4.707324520905786
      space: small
      trials: 10
      failed: 0
      pruned: 7
      horizons:
      - 10
      gamma: 1.0
      tau: 5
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
      score: 5.401485151878986
      space: small
      trials: 10
      failed: 0
      pruned: 8
      horizons:
      - 10
      gamma: 1.0
      tau: 5
      seed: 200

# Chosen by 'benchmark tune' on physionet2019, as 'make reproduce' does. They are the defaults for this simulator.
format: 1
methods:
  deepblip:
    first_stage:
      settings:
        nuisance.backbone.width: 24
        nuisance.backbone.head_units: 24
        nuisance.backbone.dropout: 0.1
        nuisance.backbone.units: 64
        nuisance.training.epochs: 20
        nuisance.training.batch_size: 8
        nuisance.training.learning_rate: 0.00254
        nuisance.training.weight_decay: 0.01
      score: 0.806051778741373
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    transformer:
      settings:
        training.epochs: 10
        training.batch_size: 8
        training.learning_rate: 0.00351
        training.weight_decay: 0.01
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 16
      score: 0.36573941708477115
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 10
        training.batch_size: 8
        training.learning_rate: 0.00162
        training.weight_decay: 0.01
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 64
      score: 0.3668212447216673
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  rmsn:
    first_stage:
      settings:
        propensity_backbone.width: 24
        propensity_backbone.head_units: 48
        propensity_backbone.dropout: 0.2
        propensity_backbone.units: 64
        propensity_training.epochs: 20
        propensity_training.batch_size: 8
        propensity_training.learning_rate: 0.0126
        propensity_training.weight_decay: 0.1
      score: 0.6788292003135754
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 32
        training.learning_rate: 0.0165
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 32
      score: 0.26717427261206605
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 32
        training.learning_rate: 0.017
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 64
      score: 0.24634088334820348
      space: small
      trials: 20
      failed: 0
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
      score: 0.29513154415199977
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00396
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.0
        backbone.units: 32
      score: 12.431215189490253
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0126
        training.weight_decay: 0.1
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 64
      score: 12.44933746518949
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  deepblip_plus:
    first_stage:
      settings:
        propensities.backbone.width: 48
        propensities.backbone.head_units: 48
        propensities.backbone.dropout: 0.2
        propensities.backbone.units: 24
        propensities.training.epochs: 10
        propensities.training.batch_size: 8
        propensities.training.learning_rate: 0.0134
        propensities.training.weight_decay: 0.01
        propensities.recent_steps: 6
        propensities.penalty: 0.000583
      score: 0.6212219041808886
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0159
        training.weight_decay: 0.1
        penalty: 0.00136
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.2
        backbone.units: 16
      score: 0.0828279725374452
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.00647
        training.weight_decay: 0.1
        penalty: 0.00854
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 48
      score: 0.08309560177235958
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  ha:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00396
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.0
        backbone.units: 32
      score: 0.4037897045552579
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0126
        training.weight_decay: 0.1
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 64
      score: 0.43657348351987224
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  crn:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00263
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 16
      score: 0.1541460219721408
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0126
        training.weight_decay: 0.1
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 64
      score: 0.14262223016162034
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  ct:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0154
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.0
        backbone.units: 32
      score: 0.10281770096223221
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0126
        training.weight_decay: 0.1
        backbone.width: 24
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 64
      score: 0.08698986018321955
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  gnet:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.0154
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.0
        backbone.units: 32
      score: 0.1998450496985653
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 32
        training.learning_rate: 0.017
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.1
        backbone.units: 64
      score: 0.1850698536489552
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  gt:
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00232
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.1
        backbone.units: 16
      score: 0.1428486521155425
      space: small
      trials: 20
      failed: 0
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
      score: 0.09886140057792067
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200
  dynamic_dml:
    any:
      settings:
        lasso_folds: 5
        min_patients: 400
      score: 0.3721485435962677
      space: small
      trials: 20
      failed: 0
      gamma: 1.0
      tau: 5
      seed: 200

# Chosen by 'benchmark tune' on the tumour data, as 'make reproduce' does. They are the defaults for this simulator.
format: 1
methods:
  deepblip:
    first_stage:
      settings:
        nuisance.backbone.width: 24
        nuisance.backbone.head_units: 48
        nuisance.backbone.dropout: 0.2
        nuisance.backbone.units: 64
        nuisance.training.epochs: 20
        nuisance.training.batch_size: 8
        nuisance.training.learning_rate: 0.0126
        nuisance.training.weight_decay: 0.1
      score: 0.5516089584076774
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 16
        training.learning_rate: 0.0189
        training.weight_decay: 0.1
        backbone.width: 24
        backbone.head_units: 24
        backbone.dropout: 0.1
        backbone.units: 16
      score: 0.014724661747744188
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00228
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 64
      score: 0.014678709892036476
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
  rmsn:
    first_stage:
      settings:
        propensity_backbone.width: 48
        propensity_backbone.head_units: 48
        propensity_backbone.dropout: 0.0
        propensity_backbone.units: 64
        propensity_training.epochs: 20
        propensity_training.batch_size: 8
        propensity_training.learning_rate: 0.00228
        propensity_training.weight_decay: 0.1
      score: 1.0065693054652676
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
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
      score: 0.002632841971171442
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00228
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 64
      score: 0.0032416044514677203
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
  dr_learner:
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
      score: 0.3379639255247851
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    transformer:
      settings:
        training.epochs: 10
        training.batch_size: 8
        training.learning_rate: 0.00431
        training.weight_decay: 0.01
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.0
        backbone.units: 32
      score: 0.9153947988886623
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 32
        training.learning_rate: 0.00863
        training.weight_decay: 0.1
        backbone.width: 24
        backbone.head_units: 24
        backbone.dropout: 0.2
        backbone.units: 24
      score: 0.9134463734961256
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
  deepblip_plus:
    first_stage:
      settings:
        propensities.backbone.width: 48
        propensities.backbone.head_units: 48
        propensities.backbone.dropout: 0.0
        propensities.backbone.units: 48
        propensities.training.epochs: 20
        propensities.training.batch_size: 16
        propensities.training.learning_rate: 0.00138
        propensities.training.weight_decay: 0.01
        propensities.recent_steps: 6
        propensities.penalty: 0.00176
      score: 1.002093079610884
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    transformer:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00717
        training.weight_decay: 0.01
        penalty: 0.001
        backbone.width: 48
        backbone.head_units: 24
        backbone.dropout: 0.1
        backbone.units: 32
      score: 0.0013588576578987654
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00509
        training.weight_decay: 0.1
        penalty: 0.000508
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.2
        backbone.units: 24
      score: 0.001396725613507615
      space: small
      trials: 20
      failed: 0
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
      score: 0.004572565909505474
      space: small
      trials: 20
      failed: 0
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
      score: 0.004940478214431937
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
  crn:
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
      score: 0.0038373961986743702
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
    lstm:
      settings:
        training.epochs: 20
        training.batch_size: 8
        training.learning_rate: 0.00228
        training.weight_decay: 0.1
        backbone.width: 48
        backbone.head_units: 48
        backbone.dropout: 0.0
        backbone.units: 64
      score: 0.0036186913751002463
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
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
      score: 0.001684444336799066
      space: small
      trials: 20
      failed: 0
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
      score: 0.0021860091505574966
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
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
      score: 0.0012428331871089397
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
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
      score: 0.0014809520602403388
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
  gt:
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
      score: 0.002790985138536861
      space: small
      trials: 20
      failed: 0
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
      score: 0.0027014152844228325
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200
  dynamic_dml:
    any:
      settings:
        lasso_folds: 4
        min_patients: 50
      score: 0.014862708747386932
      space: small
      trials: 20
      failed: 0
      gamma: 5.0
      tau: 2
      seed: 200

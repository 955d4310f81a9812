# @package _global_
defaults:
  - /dataset: tumor_classic

description: The Causal Transformer's tumour benchmark, for the methods that predict outcomes
gammas: [0, 2, 4]
taus: [0, 1, 2, 3, 4, 5]  # the published tables count from 1
seeds: [0, 1, 2]
direct_path: false
tuned: false
dataset:
  test_policy: published  # with the fault that its authors' tables have, so that ours compare with them
parts:
  - {methods: [ct], backbones: [transformer]}
  - {methods: [ha, rmsn, crn, gnet, ice, ice_boosted, msm, neural_ice, deepblip_rollout], backbones: [lstm]}
  - {methods: [gt], backbones: [lstm], taus: [0]}  # it would need a fit for each multi-step plan

# Within the range of the published winners, which have 6 to 24 units, batches of 64 to 256 and rates up to 0.01.
training:
  batch_size: 128
  learning_rate: 0.01
  epochs: 20
backbone:
  lstm: {units: 24, width: 24, head_units: 24}
  transformer: {units: 16, width: 16, head_units: 24, blocks: 1}
method:
  ct:
    training: {batch_size: 64}
  crn: {decoder_origins: 8}
  deepblip_rollout:
    training: {batch_size: 128}
    propensities: {training: {batch_size: 128}}
  gnet:
    samples: 10
    training: {epochs: 10}  # enough for its published figures; the others miss theirs with so few
  rmsn:
    propensity_training: {epochs: 4}

# @package _global_
defaults:
  - /dataset: linear

description: Every method on linear data, whose answer is known
methods: [deepblip, deepblip_wdo, deepblip_sequential, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, dr_learner,
          deepblip_plus, deepblip_propensity, deepblip_rollout, ice, neural_ice, msm, dynamic_dml_pooled, ivw_dr,
          zero, oracle_mean, oracle_net]
backbones: [lstm]
gammas: [0, 1]
training:
  batch_size: 24  # many short trajectories: this gives each network enough steps

# @package _global_
defaults:
  - /dataset: mimic

description: Error against the horizon, on ICU vitals (synthetic unless dataset.source is set)
direct_path: false
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, dr_learner, deepblip_plus, gnet_ours,
          zero, oracle_mean, oracle_net]
taus: [3, 4, 5, 6, 7, 8, 9, 10]

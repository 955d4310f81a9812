# @package _global_
defaults:
  - /dataset: tumor

description: Error against the strength of confounding, on tumour growth
direct_path: false
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, dr_learner, deepblip_plus, gnet_ours,
          zero, oracle_mean, oracle_net]
gammas: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]

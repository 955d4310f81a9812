# @package _global_
defaults:
  - /dataset: mimic

description: The paper's eight methods of mimic_long_horizon, alone
direct_path: false
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml]
taus: [3, 4, 5, 6, 7, 8, 9, 10]

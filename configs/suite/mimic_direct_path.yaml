# @package _global_
defaults:
  - /dataset: mimic

description: The paper's methods with the direct path, on ICU vitals
direct_path: true
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml]
taus: [3, 4, 5, 6, 7, 8, 9, 10]

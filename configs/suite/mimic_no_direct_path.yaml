# @package _global_
defaults:
  - /dataset: mimic

description: The paper's methods with their tuned settings but without the direct path, on ICU vitals
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml]
taus: [3, 4, 5, 6, 7, 8, 9, 10]
backbone:
  lstm: {direct_path: false}
  transformer: {direct_path: false}

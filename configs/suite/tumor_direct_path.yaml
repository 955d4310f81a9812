# @package _global_
defaults:
  - /dataset: tumor

description: The paper's methods with the direct path, on tumour growth
direct_path: true
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml]
gammas: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]

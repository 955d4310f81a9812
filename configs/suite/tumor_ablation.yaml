# @package _global_
defaults:
  - /dataset: tumor

description: The backbone and double optimization, on tumour growth
direct_path: false
gammas: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
parts:
  - {backbones: [lstm], methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml]}
  - {backbones: [transformer], methods: [deepblip, deepblip_wdo]}

# @package _global_
defaults:
  - /dataset: tumor

description: The paper's eight methods on a small tumour cohort, one seed
direct_path: false
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml]
gammas: [5]
seeds: [100]
dataset:
  patients: 500

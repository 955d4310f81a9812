# @package _global_
defaults:
  - /dataset: authors_icu

description: The paper's methods on the ICU data of its authors' released code
direct_path: false
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, zero, oracle_mean]
taus: [3, 4, 5, 6, 7, 8, 9, 10]
backbones: [lstm]
seeds: [0, 1, 2]
tuned: false

# The sizes of their networks.
backbone:
  lstm: {units: 50, width: 30, head_units: 25}

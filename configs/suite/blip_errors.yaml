# @package _global_
defaults:
  - /dataset: tumor

description: Each blip's error with and without double optimization, on tumour growth and ICU vitals
direct_path: false
methods: [deepblip, deepblip_wdo, oracle_net]
measure: [blip_errors]
parts:
  - {dataset: tumor, gammas: [5], taus: [2]}
  - {dataset: mimic, gammas: [1], taus: [4]}

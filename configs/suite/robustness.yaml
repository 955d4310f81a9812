# @package _global_
defaults:
  - /dataset: linear

description: Error as confounders are hidden, as their measurements are dropped, and as they get noisy
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, ice, deepblip_rollout, zero]
backbones: [lstm]
tuned: false
dataset:
  patients: 1000
parts:
  - {dataset.harder.hidden: [0, 0.25, 0.5]}
  - {dataset.harder.dropped: [0, 0.25, 0.5, 0.75]}
  - {dataset.harder.noise: [0, 0.25, 0.5, 1]}

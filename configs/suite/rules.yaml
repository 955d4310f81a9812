# @package _global_
defaults:
  - /dataset: linear

description: Each patient's effect of rules that treat when the state calls for it, on three datasets
methods: [ice, neural_ice, gt, gnet, deepblip_rollout, zero]
backbones: [lstm]
measure: [rules]
tuned: false
parts:
  - {dataset: linear, gammas: [1], taus: [3], dataset.patients: 1000}
  - {dataset: sepsis, gammas: [2], taus: [3], dataset.patients: 1000}
  - {dataset: dosing, gammas: [1], taus: [3], dataset.patients: 1000}

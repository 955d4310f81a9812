# @package _global_
defaults:
  - /dataset: mimic

description: Times for stage 2, an epoch, inference and planning, on ICU vitals; it needs an idle machine
direct_path: false
measure: [times]
seeds: [0, 1, 2]
parts:
  - {methods: [deepblip, dynamic_dml, deepblip_sequential], taus: [3, 5, 7, 10]}
  - {methods: [ha, rmsn, crn, ct, gnet, gt, dr_learner, deepblip_plus], taus: [5]}

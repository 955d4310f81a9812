# What every suite starts from. Settings not named in any YAML file keep their classes' defaults.
defaults:
  - _self_
  - suite: ???

description: ""
methods: [deepblip, ha, rmsn, crn, ct, gnet, gt, dynamic_dml, dr_learner, zero, oracle_mean, oracle_net]
backbones: [transformer]
gammas: [1]
taus: [2]
seeds: [0, 1, 2, 3, 4]

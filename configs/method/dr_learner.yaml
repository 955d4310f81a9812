_target_: deepblip.methods.dr_learner.DRLearner

_target_: deepblip.methods.ivw_dr.IVWDRLearner
follows: dr_learner  # the settings that both have take the DR-learner's values, and so share its first stage

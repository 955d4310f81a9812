_target_: deepblip.methods.msm.MSM

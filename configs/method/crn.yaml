_target_: deepblip.methods.crn.CRN

_target_: deepblip.datasets.linear.Linear

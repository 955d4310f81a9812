_target_: deepblip.LSTM

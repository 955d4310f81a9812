"""What the blip methods share: stage 1, the moment equations, local blips and their projection."""

"""A metric takes one run's predictions, as `deepblip.load_predictions` gives them, and returns a number."""


def worst_tenth(rows):
    """The mean absolute error of the tenth of the patients whose effects are estimated worst."""
    errors = (rows["estimate"] - rows["truth"]).abs().groupby(rows["patient"]).mean()
    return errors[errors >= errors.quantile(0.9)].mean()

from deepblip.benchmark.report.items.properties import properties_item


def test_the_properties_are_the_declared_ones():
    rows = {row[0]: row[1:] for row in properties_item().tables[0].rows}
    assert rows["DeepBlip"] == ["yes", "yes", "yes", "yes", "one pass"]
    assert rows["Dynamic DML"] == ["yes", "no", "yes", "yes", "one pass"]
    assert rows["GT"] == ["yes", "yes", "no", "no", "a fit for each plan"]
    assert rows["CT"] == ["no", "yes", "no", "no", "a prediction for each plan"]

from sievestream.model.options import Options


def test_a_sample_that_is_given_never_grows_with_k_on_a_coordinator_or_its_workers():
    for given, size in [({}, 13_000), ({"sample": 5000}, 5000)]:
        options = Options(objective="exemplars", k=400, **given)
        assert options.sample_size == Options(**options.shared()).sample_size == size

from errtrace.demo.cases import EXITS, INCIDENTS
from errtrace.demo.traffic import mixture


def test_the_traffic_ends_and_is_mostly_reviews_by_enrolled_learners_who_wrote_none():
    cases = list(mixture())
    learners = [case.learner for case in cases if case.title == "A review"]
    assert len(cases) == 1800
    assert len(set(learners)) == len(learners) > len(cases) / 2
    assert max(learners) <= 2000
    assert set(EXITS + INCIDENTS) <= set(cases)

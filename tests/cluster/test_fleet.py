"""The management of whole jobs, against a queue in memory and a clock that the test turns."""

import itertools

from dualvol.clusters.fleet import Fleet


class Site:
    def __init__(self, per_job, least, most):
        self.ids, self.queued, self.cancelled, self.said = itertools.count(1), set(), [], []
        self.workers, self.wanted, self.refusing, self.silent = {}, 0, False, False
        self.fleet, self.now = Fleet(self, per_job, least, most, self.said.append), 0
        self.fleet.start()

    def submit(self):
        if self.refusing:
            raise RuntimeError("QOSMaxSubmitJobPerUserLimit")
        self.queued.add(job := str(next(self.ids)))
        return job

    def cancel(self, job):
        self.cancelled.append(job)
        self.end(job)

    def end(self, job):
        self.queued.discard(job)
        self.workers.pop(job, None)

    def listed(self):
        return None if self.silent else set(self.queued)

    def connected(self):
        return dict(self.workers)

    def workers_wanted(self):
        return self.wanted

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.fleet.tend(self.now)


def test_pending_jobs_keep_their_place_whatever_is_wanted():
    site = Site(16, 0, 128)
    for wanted in (1, 17, 40, 3, 0):
        site.wanted = wanted
        site.wait(600)
    assert (site.queued, site.cancelled) == ({"1", "2", "3"}, [])
    assert site.said == ["1 job pending", "2 jobs pending", "3 jobs pending"]


def test_sizes_are_in_whole_jobs():
    for least, most, jobs in ((24, 24, 2), (0, 40, 2), (0, 5, 1), (17, 20, 2)):
        site = Site(16, least, most)
        site.wanted = 1000
        site.wait(5)
        assert len(site.queued) == jobs


def test_a_lost_job_is_replaced_but_restarting_workers_are_waited_for():
    site = Site(16, 16, 16)
    for seconds, queued in ((5, {"1"}), (20, {"2"})):
        site.workers = {"1": True}
        site.wait(2)
        site.workers = {}
        site.wait(seconds)
        assert site.queued == queued


def test_jobs_that_end_unseen_are_replaced_ever_more_slowly():
    site = Site(2, 2, 2)
    for _ in range(200):
        site.wait(18)
        site.queued.clear()
    assert 5 < len(site.cancelled) < 15
    assert any("ended before a worker connected" in line for line in site.said)


def test_a_queue_that_does_not_answer_loses_no_job():
    site = Site(2, 2, 2)
    site.wait(20)
    site.silent = True
    site.wait(600)
    assert site.cancelled == []


def test_only_a_job_that_is_idle_and_spare_is_given_up():
    site = Site(2, 0, 8)
    site.wanted = 8
    site.wait(1)
    site.workers, site.wanted = {"1": False, "2": True, "3": True}, 1
    site.wait(20)
    assert site.cancelled == []
    site.wait(100)
    assert (site.cancelled, site.queued) == (["1"], {"2", "3", "4"})


def test_a_later_refusal_is_shown_and_tried_again():
    site = Site(2, 4, 4)
    site.refusing = True
    site.wait(5)
    assert any("QOSMaxSubmit" in line for line in site.said)
    site.refusing = False
    site.wait(30)
    assert site.queued == {"1", "2"}

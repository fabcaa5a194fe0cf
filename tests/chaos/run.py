"""One run: the installs live the same day side by side, and all but the twin suffer faults."""

import contextlib
import itertools
import logging
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from common.clock import SECOND_MS, STEP_MS, now_ms
from common.store import STORE_ERRORS
from tests.chaos import audit, day, faults
from tests.chaos.installs import PATIENCE_S, Box, Cluster
from tests.chaos.people import People
from tests.servers import wait_for

log = logging.getLogger(__name__)

BROKEN = "acks-early"
_STRAGGLERS_S = 60  # a redelivered chunk may come after the marker, and change a verdict


@dataclass(frozen=True)
class Form:
    patients: int
    spread_s: int  # over which faults are to begin; each also waits for recovery from the last
    longest_s: int  # for which doses are planned; they are called off once the faults are over
    shards: int
    box_faults: int
    cluster_faults: int
    longest_pause_s: float
    broken_faults: int = 0  # on an install that acknowledges before it writes


FULL = Form(50, 530, 1200, 16, box_faults=84, cluster_faults=32, longest_pause_s=14)
SHORT = Form(6, 45, 600, 4, box_faults=14, cluster_faults=4, longest_pause_s=3, broken_faults=1)


@dataclass(frozen=True)
class Outcome:
    audit: audit.Audit
    faults: Counter
    faults_over_s: int  # from the start of the day, and with the recovery from the last
    last_due_s: int


def run(form, corpus, folder, seed=0):
    """The outcome for each install by its name, the twin's included."""
    rng = random.Random(seed)
    patients = day.cast(corpus, form.patients, form.longest_s, seed)
    with contextlib.ExitStack() as stack:
        ordeals = _ordeals(form, folder, rng)
        for install in ordeals:
            install.longest_pause_s = form.longest_pause_s
        stack.callback(_at_once, [install.stack.close for install in ordeals])
        _at_once([install.start for install in ordeals])

        everyone = [People(install, patients) for install in ordeals]
        for people in everyone:
            stack.callback(people.give_up.set)
            wait_for(list(people.watches.values())[-1].broker.accepts, PATIENCE_S)
        start_ms = (now_ms() // STEP_MS + 1 + form.patients // 20) * STEP_MS
        _at_once([partial(people.begin, start_ms) for people in everyone])

        done = _inflict_on_all(everyone, ordeals, form, rng)
        # Every plan has changed before the first dose that is called off can be due.
        last_s = _second_of(everyone[0]) + day.EARLY_S + form.patients // 5
        assert last_s < form.longest_s, "the faults outlasted the doses"
        _at_once([partial(people.wind_down, last_s) for people in everyone])
        audits = _audit_when_settled(everyone)
    last_due_s = max(patient.dues_s[-1] for patient in everyone[0].patients)
    return {
        people.install.name: Outcome(found, *inflicted, last_due_s)
        for people, found, inflicted in zip(everyone, audits, done, strict=True)
    }


def _at_once(jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


def _ordeals(form, folder, rng):
    """Each install with its faults, of which every kind comes equally often. The twin is first."""
    ordeals = {Box("twin", folder, form.shards): []}
    if form.box_faults:
        ordeals[Box("box", folder, form.shards)] = _rounds(faults.ON_A_BOX, form.box_faults, rng)
    if count := form.cluster_faults:
        ordeals[Cluster("cluster", folder, form.shards)] = _rounds(faults.ON_A_CLUSTER, count, rng)
    if form.broken_faults:
        path = str(Path(__file__).parent / "acks_early")
        fault = "kill -9 ingest with a chunk in hand", faults.kill_ingest_before_its_write
        ordeals[Box(BROKEN, folder, form.shards, PYTHONPATH=path)] = [fault] * form.broken_faults
    return ordeals


def _rounds(kinds, count, rng):
    """The first round is in the order listed, and each later one is shuffled."""
    later = (rng.sample(list(kinds.items()), len(kinds)) for _ in itertools.count())
    return list(
        itertools.islice(
            itertools.chain(kinds.items(), itertools.chain.from_iterable(later)), count
        )
    )


def _inflict_on_all(everyone, ordeals, form, rng):
    with ThreadPoolExecutor(len(everyone)) as pool:
        inflicting = [
            pool.submit(_inflict, each, ordeals[each.install], form, random.Random(rng.random()))
            for each in everyone
        ]
        try:
            return [each.result() for each in inflicting]
        except BaseException:  # or Ctrl-C would wait for every fault that is still to come
            for people in everyone:
                people.give_up.set()
            raise


def _inflict(people, ordeal, form, rng):
    install = people.install
    for number, (name, fault) in enumerate(ordeal):
        share = (number + rng.random()) / len(ordeal)
        at_ms = people.start_ms + STEP_MS + share * form.spread_s * SECOND_MS
        if people.give_up.wait(max(0, at_ms - now_ms()) / SECOND_MS):
            break
        seconds = _second_of(people)
        log.info("%4d s  %s %d/%d: %s", seconds, install.name, number + 1, len(ordeal), name)
        fault(install, rng)
        install.wait_until_serving()
    return Counter(name for name, _ in ordeal), _second_of(people) if ordeal else 0


def _second_of(people):
    return (now_ms() - people.start_ms) // SECOND_MS


def _audit_when_settled(everyone):
    def settled(people):
        with contextlib.suppress(*STORE_ERRORS):
            return audit.has_settled(people)

    for people in everyone:
        wait_for(lambda: settled(people), PATIENCE_S)  # noqa: B023
    deadline = time.monotonic() + _STRAGGLERS_S
    while True:
        audits = [audit.audit(people, everyone[0]) for people in everyone]
        sound = [
            a for a, people in zip(audits, everyone, strict=True) if people.install.name != BROKEN
        ]
        if not any(each.failures for each in sound) or time.monotonic() > deadline:
            return audits
        time.sleep(2)

"""Cherian, Ray and Hammond (IUI 2021): controlled bagging, then a portfolio classifier.

`features` describes each second of motion, `voters` turns that into class probabilities, and
`portfolio` decides from those. The paper has a watch on each wrist; here there is one.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import numpy as np
import torch
from msgspec import Meta
from numpy.typing import NDArray
from sklearn.metrics import f1_score
from torch import Tensor, nn

from common.clock import STEP_S
from common.errors import UserError
from common.motion import Floats
from inference.model import Spec
from training.corpus import Recording
from training.export import Detector
from training.methods.blocks.stages import Lead, Stage, export, run
from training.methods.blocks.windows import (
    TARGET,
    Ints,
    Mask,
    require_examples,
    slide,
    thin_background,
)
from training.methods.cherian.features import RATE_HZ, SAMPLES, Features
from training.methods.cherian.portfolio import Portfolio, second_stage
from training.methods.cherian.voters import GESTURES, train_voters

User = Literal["dependent", "specific", "adaptive"]

_WINDOW = Spec("cherian", RATE_HZ, window_s=1, channels=3, operating_point=0.5)
_STRIDE_S = 0.25
_POOLED_S = 5  # the paper labels windows and stops there; a detection needs more than one of them
_TEST_SHARE = 0.1

SPEC = Spec("cherian", RATE_HZ, _POOLED_S, channels=3, operating_point=0.5, sliding=True)


@dataclass(frozen=True)
class Options:
    portfolio: Portfolio = "cosine"
    user: User = "dependent"
    person: str = ""  # whom a specific or adaptive model is for
    trees: Annotated[int, Meta(ge=1)] = 10  # in each voter; published: 100
    voters: Annotated[int, Meta(ge=2)] = 3
    skew: Annotated[int, Meta(ge=1)] = 10  # other windows to each intake window, in a tree's sample
    features: Annotated[int, Meta(ge=1, le=53)] = 30
    windows: Annotated[int, Meta(ge=10)] = 4000  # of each source


class _Split(nn.Module):
    """From a step's motion to its overlapping one-second windows."""

    def __init__(self) -> None:
        super().__init__()
        self.starts_s = np.arange(0, _POOLED_S + STEP_S - 2 + _STRIDE_S, _STRIDE_S)
        self.rows = torch.tensor(self.starts_s * RATE_HZ).long()[:, None] + torch.arange(SAMPLES)

    def forward(self, motion: Tensor) -> Tensor:
        return motion.index_select(1, self.rows.flatten()).reshape(-1, SAMPLES, 3)


class _Pool(nn.Module):
    """From the windows' class scores to their mean around each of the step's seconds."""

    def __init__(self, split: _Split) -> None:
        super().__init__()
        offsets_s = split.starts_s - np.arange(STEP_S)[:, None]
        inside = (offsets_s >= 0) & (offsets_s <= _POOLED_S - 1)
        self.weights = torch.tensor(inside / inside.sum(1, keepdims=True)).float()

    def forward(self, scores: Tensor) -> Tensor:
        return self.weights @ scores.reshape(-1, self.weights.shape[1], scores.shape[1])


def fit(recordings: Sequence[Recording], options: Options, seed: int) -> Detector:
    rng = np.random.default_rng(seed)
    everyone = slide(recordings, _WINDOW, _STRIDE_S)
    own = _own(everyone.people, options)
    parts = {"dependent": [everyone], "specific": [everyone[own]]}
    parts["adaptive"] = parts["dependent"] + parts["specific"]

    voters: tuple[Stage, ...] = ()
    for part in parts[options.user]:
        windows = thin_background(part, part.intake_share > 0, options.windows, rng)
        features, labels = run([Features()], windows.motion()), windows.labels(GESTURES)
        voters += _voters(features, labels, options, rng)
    # The portfolios come from the last part: the person's own windows, if there is a person.
    second = second_stage(options.portfolio, run([voters], features), labels, rng)

    split = _Split()
    stages = [split, Features(), voters, second, _Pool(split), Lead()]
    return export(stages, SPEC, windows)


def paper_metrics(recordings: Sequence[Recording], options: Options, seed: int) -> dict[str, Any]:
    """Tables 3 to 8: macro F1 of medication against the rest, on a random tenth of the windows.

    It runs on `person`, or else on everyone who takes medication in the training sources.
    """
    takers = {each.person for each in recordings if each.intakes and not each.outside}
    people = [options.person] if options.person else sorted(takers)
    theirs = [each for each in recordings if each.person in people]
    if not any(each.intakes for each in theirs):
        raise UserError(f"The corpus has no intake by {options.person or 'anyone'}.")
    rng = np.random.default_rng(seed)
    windows = slide(theirs, _WINDOW, _STRIDE_S)
    features, labels = run([Features()], windows.motion()), windows.labels(GESTURES)
    test = _stratified_tenth(np.char.add(windows.people, (labels == TARGET).astype(str)), rng)

    def scores(voters: tuple[Stage, ...], whose: Mask) -> dict[str, float]:
        seen, unseen = (run([voters], features[whose & side]) for side in (~test, test))
        truth = labels[whose & test] == TARGET
        figures = {}
        for name in get_args(Portfolio):
            second = second_stage(name, seen, labels[whose & ~test], rng)
            guess = run([second], unseen).argmax(1) == TARGET
            figures[name] = f1_score(truth, guess, average="macro")
        return figures

    shared = _voters(features[~test], labels[~test], options, rng)
    rows = defaultdict(list, dependent=[scores(shared, np.ones_like(test))])
    for person in people:
        own = windows.people == person
        personal = _voters(features[own & ~test], labels[own & ~test], options, rng)
        rows["specific"].append(scores(personal, own))
        rows["adaptive"].append(scores(shared + personal, own))
    return {
        "people": len(people),
        "macro_f1": {
            user: {name: float(np.mean([row[name] for row in each])) for name in each[0]}
            for user, each in rows.items()
        },
    }


def _own(people: NDArray[np.str_], options: Options) -> Mask:
    own: Mask = people == options.person
    if options.user != "dependent" and not own.any():
        raise UserError(
            f"user={options.user} learns one person's motion. Name them with --option person=…, "
            f"such as {people[0]}. `evaluate` leaves each person out of training in turn, so "
            "measure it with --paper-only or --personal."
        )
    return own


def _voters(
    features: Floats, labels: Ints, options: Options, rng: np.random.Generator
) -> tuple[Stage, ...]:
    require_examples(SPEC, labels, least=max(5, options.voters))
    return train_voters(
        features,
        labels,
        rng,
        count=options.voters,
        trees=options.trees,
        skew=options.skew,
        kept=options.features,
    )


def _stratified_tenth(strata: NDArray[np.str_], rng: np.random.Generator) -> Mask:
    test = np.zeros(len(strata), bool)
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        test[members[: max(1, round(len(members) * _TEST_SHARE))]] = True
    return test

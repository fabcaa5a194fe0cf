"""Moccia, Solbiati, Khornegah, Bossi and Caiani (manuscript, 2021): hand gestures in 3 s windows.

The paper detects no intakes: it takes drinking for the nearest thing, from six axes. That is
`target=drink gyro=true`. The default puts the same pipeline to work on intakes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import torch
from msgspec import Meta
from sklearn.metrics import precision_recall_fscore_support, recall_score
from torch import Tensor, nn

from common.errors import UserError
from common.motion import Floats
from inference.model import Spec
from training.corpus import Recording
from training.export import Detector
from training.folds import by_person
from training.methods.blocks.signals import Standardise, butterworth
from training.methods.blocks.stages import Lead, Stage, export, run
from training.methods.blocks.windows import (
    TARGET,
    Ints,
    draw,
    require_examples,
    slide,
    thin_background,
)
from training.methods.moccia.classical import RATE_HZ, SAMPLES, train_classical
from training.methods.moccia.networks import train_network

_CUTOFF_HZ = 5
_STRIDE_S = 0.75
# `ha24` and `wisdm` each have eight of these, as the paper has eight.
_GESTURES = (
    *("drink", "eat", "typ", "call", "comb", "writ", "scratch"),
    *("read", "mouse", "brush", "fold", "clap", "catch"),
)
_DRINK, _REST = 1, len(_GESTURES) + 1
_LEAST_WINDOWS = 10  # of a class, for five-fold searches


@dataclass(frozen=True)
class Options:
    classifier: Literal["cnn-lstm", "cnn", "svm", "forest", "knn"] = "cnn-lstm"
    task: Literal["binary", "multi"] = "binary"
    target: Literal["intake", "drink"] = "intake"
    gyro: bool = False
    width: Annotated[float, Meta(gt=0)] = 0.2  # of each network layer; published: 1
    epochs: Annotated[int, Meta(ge=1)] = 12
    grid: Literal["small", "published"] = "small"
    windows: Annotated[int, Meta(ge=20)] = 600  # of each source; half that of each gesture
    source: str = "ha24"  # of the paper's experiment
    folds: Annotated[int, Meta(ge=2)] = 6  # of that experiment; with one a person, the paper's


class LowPass(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.matrix = butterworth(SAMPLES, RATE_HZ, _CUTOFF_HZ, "lowpass")

    def forward(self, motion: Tensor) -> Tensor:
        return (motion.transpose(1, 2) @ self.matrix).transpose(1, 2)


def fit(recordings: Sequence[Recording], options: Options, seed: int) -> Detector:
    rng = np.random.default_rng(seed)
    spec = _spec(options.gyro)
    windows = slide(recordings, spec, _STRIDE_S)
    if options.target == "drink":  # an intake may or may not hold a sip
        windows = windows[windows.intake_share == 0]
    target = _DRINK if options.target == "drink" else TARGET
    windows = thin_background(windows, windows.labels(_GESTURES) == target, options.windows, rng)
    labels = windows.labels(_GESTURES) - target
    rare = (np.bincount(labels)[labels] < _LEAST_WINDOWS) & (labels != TARGET)
    labels[rare] = _REST - target
    require_examples(spec, labels, f"{options.target}s", _LEAST_WINDOWS)
    stages = _train(windows.motion(), labels, options.task, options, seed)
    return export([*stages, Lead()], spec, windows)


def paper_metrics(recordings: Sequence[Recording], options: Options, seed: int) -> dict[str, Any]:
    """Table 5: quartiles over held-out people, for all gestures and for drinking alone."""
    chosen = [each for each in recordings if each.source == options.source]
    if len({each.person for each in chosen}) < 2:
        raise UserError(
            f"The corpus has no source {options.source!r} with two people or more. "
            "Name one that has a gyroscope with --option source=…."
        )
    rng = np.random.default_rng(seed)
    spec = _spec(gyro=True)
    windows = slide(chosen, spec, _STRIDE_S)
    windows = windows[np.isin(windows.labels(_GESTURES), range(_DRINK, _REST))]
    labels, people = windows.labels(_GESTURES) - _DRINK, windows.people
    require_examples(spec, labels, "drinks", _LEAST_WINDOWS)

    rows: dict[str, list[dict[str, float]]] = {"multi": [], "binary": []}
    for fold in by_person(chosen, options.folds, seed):
        held_out = np.isin(people, [each.person for each in fold.test])
        train = np.flatnonzero(~held_out)[draw(labels[~held_out], options.windows // 2, rng)]
        motion = windows[train].motion()
        for task, row in rows.items():
            stages = _train(motion, labels[train], task, options, seed)
            names = np.unique(_for_task(labels[train], task))
            for person in np.unique(people[held_out]):
                theirs = np.flatnonzero(people == person)
                test = theirs[draw(labels[theirs], options.windows // 4, rng)]
                guess = names[run(stages, windows[test].motion()).argmax(1)]
                row.append(_scores(_for_task(labels[test], task), guess, task))
    return {"people": len(rows["multi"]), "gestures": len(np.unique(labels))} | {
        task: {name: _quartiles([each[name] for each in row]) for name in row[0]}
        for task, row in rows.items()
    }


def _spec(gyro: bool) -> Spec:
    return Spec("moccia", RATE_HZ, SAMPLES / RATE_HZ, 6 if gyro else 3, operating_point=0.5)


def _for_task(labels: Ints, task: str) -> Ints:
    return np.minimum(labels, 1) if task == "binary" else labels


def _train(motion: Floats, labels: Ints, task: str, options: Options, seed: int) -> list[Stage]:
    """Stages from raw motion to a probability for each class that `labels` holds, in order."""
    torch.manual_seed(seed)
    labels = np.unique(_for_task(labels, task), return_inverse=True)[1]
    prepare = nn.Sequential(LowPass(), Standardise(run([LowPass()], motion)))
    prepared = run([prepare], motion)
    if options.classifier == "cnn" or options.classifier == "cnn-lstm":
        recurrent = options.classifier == "cnn-lstm"
        return [prepare, train_network(prepared, labels, recurrent, options.width, options.epochs)]
    return [prepare, *train_classical(prepared, labels, options.classifier, options.grid, seed)]


def _scores(truth: Ints, guess: Ints, task: str) -> dict[str, float]:
    present = np.unique(truth)
    precision, recall, f1, _ = precision_recall_fscore_support(
        truth,
        guess,
        labels=[TARGET] if task == "binary" else present,
        average="macro",
        zero_division=0,
    )
    balanced = recall_score(truth, guess, labels=present, average="macro")
    return {"f1": f1, "precision": precision, "recall": recall, "balanced_accuracy": balanced}


def _quartiles(values: Sequence[float]) -> dict[str, float]:
    return dict(
        zip(("q1", "median", "q3"), np.quantile(values, [0.25, 0.5, 0.75]).tolist(), strict=True)
    )

"""Nzeyimana and others, DoseMate: is there an intake in these 19 s?

`ensembles` answers from hand-made `features`, and `networks` from the motion itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import torch
from msgspec import Meta
from sklearn.metrics import recall_score, roc_auc_score

from common.errors import UserError
from inference.model import Spec
from training.corpus import Recording
from training.export import Detector
from training.methods.blocks.signals import Standardise
from training.methods.blocks.stages import Lead, Stage, export, once_a_step, run
from training.methods.blocks.windows import (
    TARGET,
    Windows,
    draw,
    require_examples,
    slide,
    thin_background,
)
from training.methods.dosemate.ensembles import Ensemble, train_ensemble
from training.methods.dosemate.features import RATE_HZ, WINDOW_S
from training.methods.dosemate.networks import SIZES, pretrain, train_network

_STRIDE_S = 0.25
_LEAST_SHARE = 0.8
_BRIDGE_S = 3  # a watch that pauses to send its samples may never give 19 s without a gap
_TEST_SHARE = 0.2


@dataclass(frozen=True)
class Options:
    classifier: Ensemble | Literal["lstm-fcn", "transformer"] = "xgboost"
    gyro: bool = False
    features: Annotated[int, Meta(ge=1)] = 50  # those ranked highest; 710 keeps all
    concatenate: bool = False  # the Transformer's output with its input
    fine_tune: bool = True  # the Transformer, along with the classifier
    size: Literal["small", "published"] = "small"
    epochs: Annotated[int, Meta(ge=1)] = 6  # published: 20
    pretraining_epochs: Annotated[int, Meta(ge=1)] = 3  # published: 200
    windows: Annotated[int, Meta(ge=10)] = 300  # of each source
    against: str = ""  # a source that adds negatives to the paper's experiment
    runs: Annotated[int, Meta(ge=1)] = 10  # of that experiment


def fit(recordings: Sequence[Recording], options: Options, seed: int) -> Detector:
    windows = _training_windows(recordings, options, seed)
    return export(once_a_step(_train(windows, options, seed), windows.spec), windows.spec, windows)


def paper_metrics(recordings: Sequence[Recording], options: Options, seed: int) -> dict[str, Any]:
    """Tables 2 to 4: means over random splits, which as in the paper ignore who wore the watch.

    The data is the sources that hold intakes, and the one named by `against`.
    """
    sources = {each.source for each in recordings if each.intakes and not each.outside}
    if options.against and all(each.source != options.against for each in recordings):
        raise UserError(f"--option against={options.against}: the corpus has no such source.")
    chosen = [each for each in recordings if each.source in sources | {options.against}]
    if sum(bool(each.intakes) for each in chosen) < 2:
        raise UserError("DoseMate's experiment needs two recordings with an intake, or more.")
    rows = [_trial(chosen, options, seed + trial) for trial in range(options.runs)]
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def _trial(recordings: Sequence[Recording], options: Options, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    test: list[Recording] = []
    for stratum in sorted({(each.source, bool(each.intakes)) for each in recordings}):
        members = [each for each in recordings if (each.source, bool(each.intakes)) == stratum]
        count = max(1, round(len(members) * _TEST_SHARE))
        test += [members[at] for at in rng.permutation(len(members))[:count]]
    train = [each for each in recordings if each not in test]
    stages = _train(_training_windows(train, options, seed), options, seed)

    # One segment for each intake, and other segments that do not overlap.
    fine = _slide(test, options, _STRIDE_S)
    intakes = fine[fine.intake_share > 0]
    coarse = _slide([each for each in test if not each.intakes], options, WINDOW_S)
    segments = [
        intakes[draw(intakes.run, 1, rng)],
        coarse[draw(coarse.sources, options.windows // 3, rng)],
    ]
    truth = np.concatenate([each.labels() == TARGET for each in segments])
    probability = run(stages, np.concatenate([each.motion() for each in segments]))
    return {
        "specificity": recall_score(~truth, probability < 0.5),
        "balanced_accuracy": recall_score(truth, probability >= 0.5, average="macro"),
        "auc": roc_auc_score(truth, probability),
    }


def _spec(options: Options) -> Spec:
    channels: Literal[3, 6] = 6 if options.gyro else 3
    return Spec("dosemate", RATE_HZ, WINDOW_S, channels, operating_point=0.5, sliding=True)


def _slide(recordings: Sequence[Recording], options: Options, stride_s: float) -> Windows:
    return slide(recordings, _spec(options), stride_s, _LEAST_SHARE, _BRIDGE_S)


def _training_windows(recordings: Sequence[Recording], options: Options, seed: int) -> Windows:
    windows = _slide(recordings, options, _STRIDE_S)
    require_examples(windows.spec, windows.labels())
    rng = np.random.default_rng(seed)
    return thin_background(windows, windows.intake_share > 0, options.windows, rng)


def _train(windows: Windows, options: Options, seed: int) -> list[Stage]:
    motion, labels = windows.motion(), windows.labels()
    if options.classifier != "lstm-fcn" and options.classifier != "transformer":
        return [*train_ensemble(motion, labels, options.classifier, options.features, seed), Lead()]
    torch.manual_seed(seed)
    size = SIZES[options.size]
    standardise = Standardise(motion)
    motion = run([standardise], motion)
    encoder = None
    if options.classifier == "transformer":
        encoder = pretrain(motion, size, options.pretraining_epochs)
    network = train_network(
        motion,
        labels,
        size,
        options.epochs,
        encoder,
        concatenate=options.concatenate,
        fine_tune=options.fine_tune,
    )
    return [standardise, network, Lead()]

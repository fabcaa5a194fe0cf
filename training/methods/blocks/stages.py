"""A detector as a row of stages from several frameworks, run as it is or joined into one graph.

A stage is a torch module, a fitted scikit-learn or XGBoost classifier, or a tuple of classifiers
whose probabilities stand side by side.
"""

import functools
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import onnx
import onnxmltools
import skl2onnx
import torch
from onnxmltools.convert.common.data_types import FloatTensorType
from torch import Tensor, nn
from xgboost import XGBClassifier

from common.clock import STEP_S
from common.motion import Floats
from inference.model import Spec
from training.export import OPSET, Detector, checked, torch_graph
from training.methods.blocks.windows import TARGET, Windows

Stage: TypeAlias = Any

_OPSETS = {"": OPSET, "ai.onnx.ml": 3}
_BATCH = 256
_CHECKED_STEPS = 40


class Lead(nn.Module):
    """From class scores to one probability, which passes 0.5 where the target class wins."""

    def forward(self, scores: Tensor) -> Tensor:
        target, rival = scores[..., TARGET], scores[..., TARGET + 1 :].amax(-1)
        return target / (target + rival + 1e-12)


class _Middle(nn.Module):
    def __init__(self, spec: Spec) -> None:
        super().__init__()
        self.margin = round(STEP_S // 2 * spec.rate_hz)

    def forward(self, motion: Tensor) -> Tensor:
        return motion[:, self.margin : -self.margin]


class _Repeat(nn.Module):
    def forward(self, probability: Tensor) -> Tensor:
        return probability[:, None].expand(-1, STEP_S)


def once_a_step(stages: Sequence[Stage], spec: Spec) -> list[Stage]:
    """Sliding stages, in which a step's middle window answers for all five of its seconds."""
    return [_Middle(spec), *stages, _Repeat()]


def run(stages: Sequence[Stage], values: Floats) -> Floats:
    """What the stages give, each in its own framework."""
    batches = np.split(values, range(_BATCH, len(values), _BATCH))
    return np.concatenate([functools.reduce(_apply, stages, batch) for batch in batches])


def export(stages: Sequence[Stage], spec: Spec, windows: Windows) -> Detector:
    """One graph of all the stages, checked against `run` on the motion around `windows`."""
    inputs = probe(windows, spec)
    # A classifier's splits and neighbours turn a rounding difference into another answer.
    smooth = all(isinstance(stage, nn.Module) for stage in stages)
    return checked(
        _join(stages, inputs[:2]),
        spec,
        inputs,
        run(stages, inputs),
        tolerance=1e-3 if smooth else 1e-2,
        stray_share=0 if smooth else 0.03,
    )


def probe(windows: Windows, spec: Spec) -> Floats:
    """What the service would feed the graph, at places from all over the training set."""
    spread = windows[np.linspace(0, len(windows) - 1, _CHECKED_STEPS, dtype=np.intp)]
    return spec.inputs(np.stack(list(spread.contexts(spec.context))))


def _apply(values: Floats, stage: Stage) -> Floats:
    if isinstance(stage, nn.Module):
        with torch.no_grad():
            result = stage.eval()(torch.from_numpy(values)).numpy()
    else:
        result = np.hstack([each.predict_proba(values) for each in _members(stage)])
    return np.ascontiguousarray(result, np.float32)


def _members(stage: Stage) -> tuple[Stage, ...]:
    return stage if isinstance(stage, tuple) else (stage,)


def _join(stages: Sequence[Stage], example: Floats) -> onnx.ModelProto:
    joined = onnx.GraphProto(name="detector", input=[_floats("motion", example)])
    flowing = "motion"
    for at, stage in enumerate(stages):
        outputs = []
        for member, each in enumerate(_members(stage)):
            graph = onnx.compose.add_prefix_graph(_convert(each, example).graph, f"{at}.{member}/")
            joined.node.append(onnx.helper.make_node("Identity", [flowing], [graph.input[0].name]))
            joined.node.extend(graph.node)
            joined.initializer.extend(graph.initializer)
            outputs.append(graph.output[-1].name)  # a classifier's first output is its label
        flowing = "probability" if at == len(stages) - 1 else f"stage{at}"
        joined.node.append(onnx.helper.make_node("Concat", outputs, [flowing], axis=-1))
        example = _apply(example, stage)
    joined.output.append(_floats(flowing, example))
    opsets = [onnx.helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()]
    return onnx.helper.make_model(joined, opset_imports=opsets)


def _convert(stage: Stage, example: Floats) -> onnx.ModelProto:
    graph: onnx.ModelProto
    if isinstance(stage, nn.Module):
        graph = torch_graph(stage, example)
    elif isinstance(stage, XGBClassifier):
        columns = [("features", FloatTensorType([None, example.shape[1]]))]
        graph = onnxmltools.convert_xgboost(stage, initial_types=columns)
    else:
        # skl2onnx reads attributes of an SVM that scikit-learn has deprecated.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            options = {"zipmap": False}
            graph = skl2onnx.to_onnx(stage, example, options=options, target_opset=_OPSETS)
    return graph


def _floats(name: str, example: Floats) -> onnx.ValueInfoProto:
    shape = ["batch", *example.shape[1:]]
    return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)

"""From a trained model to an ONNX file that the service runs, checked against its source."""

import io
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import torch
from numpy.typing import ArrayLike

from common.motion import Floats
from inference.model import Model, Spec

OPSET = 17
_IR_VERSION = 8  # the one that came with that opset; onnxruntime refuses onnx's newest


class ExportError(Exception):
    """The ONNX graph does not compute what the model that it was made from does."""


@dataclass(frozen=True)
class Detector:
    """What every method makes: a graph, and what the service must know to feed it."""

    graph: onnx.ModelProto
    spec: Spec

    def to_bytes(self) -> bytes:
        graph = onnx.ModelProto()
        graph.CopyFrom(self.graph)
        graph.ir_version = _IR_VERSION
        onnx.helper.set_model_props(graph, self.spec.metadata())
        return bytes(graph.SerializeToString())

    def load(self) -> Model:
        """The model as the service would load it."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{self.spec.method}.onnx")
            path.write_bytes(self.to_bytes())
            return Model(path)


def torch_graph(
    module: torch.nn.Module, inputs: Floats, output: str = "probability"
) -> onnx.ModelProto:
    """Trace a module from `motion` to `output`, for batches of any size."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but its successor starts at opset 18.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            (torch.from_numpy(inputs),),
            file,  # type: ignore[arg-type]
            input_names=["motion"],
            output_names=[output],
            dynamic_axes={"motion": {0: "batch"}, output: {0: "batch"}},
            opset_version=OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())


def from_torch(module: torch.nn.Module, spec: Spec, inputs: Floats) -> Detector:
    """Export a module that gives probabilities, and check it on `inputs`, which are real motion."""
    with torch.no_grad():
        expected = module.eval()(torch.from_numpy(inputs)).numpy()
    return checked(torch_graph(module, inputs[:2]), spec, inputs, expected)


def checked(
    graph: onnx.ModelProto,
    spec: Spec,
    inputs: Floats,
    expected: ArrayLike,
    *,
    tolerance: float = 1e-4,
    stray_share: float = 0,
) -> Detector:
    """The detector, once onnxruntime gives what the source framework gave for `inputs`.

    In a tree, a feature that rounds to the other side of a split changes the answer outright:
    `stray_share` of the answers may be further off than `tolerance`.
    """
    detector = Detector(graph, spec)
    session = onnxruntime.InferenceSession(detector.to_bytes(), providers=["CPUExecutionProvider"])
    actual = session.run(None, {session.get_inputs()[0].name: inputs})[0]
    errors = np.abs(np.ravel(actual) - np.ravel(expected))
    strays = np.count_nonzero(~(errors <= tolerance))
    if strays > stray_share * len(errors):
        raise ExportError(
            f"{spec.method}: {strays} of {len(errors)} ONNX answers differ from the trained "
            f"model's, by up to {errors.max():.2g}."
        )
    detector.load()
    return detector

"""Sequence encoders: history in, one representation a step out."""

from .base import Backbone, Encoder, History, Shape
from .lstm import LSTM
from .transformer import Transformer

__all__ = ["LSTM", "Backbone", "Encoder", "History", "Shape", "Transformer"]

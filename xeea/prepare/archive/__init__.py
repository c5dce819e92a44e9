"""Folders of model output to one Dataset a model."""

"""Stochastic population models."""

"""Stochastic approximation: Robbins-Monro and its relatives."""

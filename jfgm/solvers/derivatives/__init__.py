"""Derivatives of the solutions, and the linear solve that they need."""

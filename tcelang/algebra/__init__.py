"""Passes from Program to Program: deriving, factorising and differentiating. Private."""

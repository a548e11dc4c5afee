"""Formulas: text → tokens → a graph of operations → a program for one compiled machine."""

"""Implicit steps on chunks of rows, against a quadratic model of the rows that are gone."""

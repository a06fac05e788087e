"""Tests of described packets."""

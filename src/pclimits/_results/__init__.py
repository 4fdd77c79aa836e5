"""Frozen result types, their JSON documents, and their text and HTML views."""

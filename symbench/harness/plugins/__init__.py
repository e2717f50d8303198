"""Plug-ins: loading, checking, and a template to start from."""

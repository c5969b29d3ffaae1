"""Requests with all settled that does not depend on the values of their channel."""

"""Between plain types and the messages of bmdr.v1. Needs only NumPy and protobuf."""

MAX_MESSAGE_BYTES = 64 * 2**20
"""gRPC's own default, 4 MiB, is too small for a wide carrier."""

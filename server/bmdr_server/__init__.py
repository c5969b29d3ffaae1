"""The gRPC server behind ``bmdr serve``. It has no public Python interface."""

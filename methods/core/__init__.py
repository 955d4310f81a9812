"""The `Method` interface, its base classes, and what a fit is given and keeps."""

"""The paper's experiments, rerun and redrawn by `relay-env figures`."""

"""The data that users want sent, as full buffers or as queues with deadlines, and the classical schedulers."""

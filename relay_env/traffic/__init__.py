"""What data there is to send: full buffers or queues with deadlines, and the classical rules that schedule them."""

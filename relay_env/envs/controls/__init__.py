"""The option `controls`: what an action holds, and how the environment makes the other choices."""

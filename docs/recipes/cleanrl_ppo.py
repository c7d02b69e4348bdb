"""PPO in one file, in the style of CleanRL, on the full action of the paper's problem."""

import itertools

import gymnasium
import numpy as np
import torch
from torch import nn

from relay_env.evaluations import benchmark

STEPS = 1_000_000
GAE_LAMBDA, CLIP = 0.95, 0.2


def mlp(sizes, last_gain):
    layers = [nn.Linear(n_inputs, n_outputs) for n_inputs, n_outputs in itertools.pairwise(sizes)]
    for layer in layers:
        nn.init.orthogonal_(layer.weight, last_gain if layer is layers[-1] else 2**0.5)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(*[part for layer in layers[:-1] for part in (layer, nn.Tanh())], layers[-1])


class Agent(nn.Module):
    def __init__(self, envs, hidden, log_std):
        super().__init__()
        (n_inputs,), (n_outputs,) = envs.single_observation_space.shape, envs.single_action_space.shape
        self.actor = mlp((n_inputs, *hidden, n_outputs), last_gain=0.01)
        self.critic = mlp((n_inputs, 64, 64, 1), last_gain=1.0)
        self.log_std = nn.Parameter(torch.full((n_outputs,), log_std))

    def policy(self, observations):
        return torch.distributions.Normal(self.actor(observations), self.log_std.exp(), validate_args=False)

    def value(self, observations):
        return self.critic(observations).squeeze(-1)


@torch.no_grad()
def collect(agent, envs, observations, n_steps, gamma):
    """Play a rollout. Give its observations, actions, log-probabilities, values and advantages, and what comes next."""
    rollout, errors = [], []
    for _ in range(n_steps):
        policy, values = agent.policy(observations), agent.value(observations)
        actions = policy.sample()
        rollout.append((observations, actions, policy.log_prob(actions).sum(dim=1), values))
        following, rewards, _, truncated, _ = envs.step(actions.numpy())
        targets = torch.as_tensor(rewards).float() + gamma * agent.value(torch.as_tensor(following))
        errors.append((targets - values, not truncated.any()))
        if truncated.any():  # All episodes end together. The next step only resets them, so it is not stored.
            following, *_ = envs.step(actions.numpy())
        observations = torch.as_tensor(following)

    advantage, advantages = 0, []
    for error, goes_on in reversed(errors):  # Generalised advantage estimation
        advantage = error + gamma * GAE_LAMBDA * goes_on * advantage
        advantages.insert(0, advantage)
    return [*map(torch.cat, zip(*rollout, strict=True)), torch.cat(advantages)], observations


def loss(agent, observations, actions, old_log_probabilities, old_values, advantages):
    ratio = (agent.policy(observations).log_prob(actions).sum(dim=1) - old_log_probabilities).exp()
    scaled = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.min(ratio * scaled, ratio.clamp(1 - CLIP, 1 + CLIP) * scaled).mean()
    value_error = (agent.value(observations) - (old_values + advantages)).square().mean()
    return 0.25 * value_error - gain


def train(
    seed, steps, reward="optimality", gamma=0.0, n_envs=256, n_steps=16, batch_size=512, n_epochs=2,
    learning_rate=3e-4, hidden=(128,), log_std=-0.7,
):  # fmt: skip
    """Give a function from one observation, or from a batch of them, to the actions."""
    torch.manual_seed(seed)
    envs = gymnasium.make_vec("relay_env:RelayOFDM-v0", n_envs, reward=reward)
    envs = gymnasium.wrappers.vector.NormalizeObservation(envs)
    agent = Agent(envs, hidden, log_std)
    optimiser = torch.optim.Adam(agent.parameters(), eps=1e-5)
    observations = torch.as_tensor(envs.reset(seed=seed)[0])

    for played in range(0, steps, n_envs * n_steps):
        optimiser.param_groups[0]["lr"] = learning_rate * (1 - played / steps)
        rollout, observations = collect(agent, envs, observations, n_steps, gamma)
        for _ in range(n_epochs):
            for rows in torch.randperm(n_envs * n_steps).split(batch_size):
                optimiser.zero_grad()
                loss(agent, *(column[rows] for column in rollout)).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimiser.step()

    mean, deviation = envs.obs_rms.mean, np.sqrt(envs.obs_rms.var + envs.epsilon)

    @torch.no_grad()
    def act(observation):
        """The benchmark's environment is not normalised, so the policy applies the statistics itself."""
        return agent.actor(torch.as_tensor((observation - mean) / deviation).float()).numpy()

    return act


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(benchmark({"mine": train(10**9, STEPS), "eos": "eos"}))
